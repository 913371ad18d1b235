"""Loads the shared library that comes with the package, and declares its functions."""

import ctypes
from ctypes import c_char_p, c_double, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import Any

DOUBLES = ctypes.POINTER(c_double)
INFLOW = ctypes.CFUNCTYPE(c_int32, c_int64, DOUBLES, DOUBLES, c_double, DOUBLES, c_void_p)
MATERIAL = ctypes.CFUNCTYPE(c_int32, c_int64, ctypes.POINTER(c_int64), *[DOUBLES] * 5, c_void_p)
WANTED = ctypes.CFUNCTYPE(c_int32, DOUBLES, c_void_p)
PROGRESS = ctypes.CFUNCTYPE(c_int32, c_char_p, c_int64, c_double, c_char_p, c_void_p)

_FIELD = [c_char_p, c_void_p, c_int32, c_int64, c_int64, c_int64]
_TWO_ARRAYS = [c_int64, c_void_p, c_void_p]

# The arguments after the handle, of the functions that return a status.
_ON_HANDLE: dict[str, list[Any]] = {
    "voray_set_number": [c_char_p, c_double],
    "voray_set_text": [c_char_p, c_char_p],
    "voray_get_number": [c_char_p, DOUBLES],
    "voray_set_field": _FIELD,
    "voray_get_field": _FIELD,
    "voray_unset_field": [c_char_p],
    "voray_set_box": [c_void_p, c_void_p],
    "voray_set_inflow": [INFLOW, c_void_p],
    "voray_set_material": [MATERIAL, c_void_p],
    "voray_set_groups": [*_TWO_ARRAYS, c_void_p],
    "voray_get_groups": [*_TWO_ARRAYS, c_void_p],
    "voray_set_spectrum": [c_char_p, c_int64, c_void_p],
    "voray_planck_shares": [c_double, c_void_p],
    "voray_set_progress": [PROGRESS, c_void_p],
    "voray_set_point_sources": _TWO_ARRAYS,
    "voray_set_directions": _TWO_ARRAYS,
    "voray_get_directions": _TWO_ARRAYS,
    "voray_refine_directions": [c_int32, c_int32, WANTED, c_void_p],
    "voray_step": [c_double],
    "voray_sample": [c_char_p, c_int64, c_void_p, c_int64, c_void_p],
    "voray_image": [c_void_p, c_void_p, c_void_p, c_double, c_int64, c_int64, c_void_p],
    "voray_emergent": _TWO_ARRAYS,
    "voray_save": [c_char_p],
    "voray_load": [c_char_p],
    "voray_save_buffer": [c_void_p, c_int64, ctypes.POINTER(c_int64)],
    "voray_load_buffer": [c_char_p, c_int64],
    "voray_write_vtu": [c_char_p, c_char_p],
}
_OTHERS: dict[str, tuple[Any, list[Any]]] = {
    "voray_create": (c_int32, [c_int32, ctypes.POINTER(c_void_p)]),
    "voray_destroy": (None, [c_void_p]),
    "voray_last_error": (c_char_p, [c_void_p]),
    "voray_version": (c_char_p, []),
    "voray_abi_version": (c_int32, []),
}


def _load() -> ctypes.CDLL:
    path = next(Path(__file__).parent.glob("libvoray.*"), None)
    if path is None:
        raise ImportError("voray's library is not beside its Python files; install the package with pip")
    loaded = ctypes.CDLL(str(path))
    on_handle = {name: (c_int32, [c_void_p, *arguments]) for name, arguments in _ON_HANDLE.items()}
    for name, (result, arguments) in {**on_handle, **_OTHERS}.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    if create_mpi := getattr(loaded, "voray_create_mpi", None):
        create_mpi.restype, create_mpi.argtypes = c_int32, [c_int32, c_int32, ctypes.POINTER(c_void_p)]
    return loaded


library = _load()


def mpi_version() -> str:
    """What the library's MPI calls itself, or nothing if that is hidden. MPI need not be initialized."""
    text = ctypes.create_string_buffer(1 << 16)
    if function := getattr(library, "MPI_Get_library_version", None):
        function(text, ctypes.byref(ctypes.c_int()))
    return text.value.decode(errors="replace")
