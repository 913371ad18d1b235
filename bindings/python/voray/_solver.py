"""The solver, call for call over the C interface."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import math
import operator
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import BY_STATUS, Error, InvalidInputError
from ._interrupts import guarded, hears_signals, uninterrupted
from ._library import INFLOW, MATERIAL, PROGRESS, WANTED, library, mpi_version

Array = NDArray[np.float64]

STEADY = math.inf
"""The ``dt`` that finds the steady state."""

_TYPES = {np.dtype(np.float64): 1, np.dtype(np.float32): 2}
_VECTORS = ("position", "velocity", "flux", "force")
_MOST_PIXELS = 2**14
_ANSWERS = ("absorption", "scattering", "extinction", "energy")
# Without a callback, Python would hear of Ctrl-C only at the end of a step.
_LISTENER = PROGRESS(guarded(lambda *_: False))


class Progress(NamedTuple):
    """How far a step has come."""

    phase: str
    iteration: int
    residual: float
    message: str


@dataclasses.dataclass
class Material:
    """Some rows at trial temperatures. The callback overwrites what depends on temperature, in place or by assignment.

    Each opacity arrives filled from its field, with the shape (rows,) or (rows, groups), and is None if that is not
    set. ``energy`` is per volume. It arrives as ``heat_capacity`` times the temperature, and is None without that.
    """

    __slots__ = ("absorption", "energy", "extinction", "rows", "scattering", "temperature")
    rows: NDArray[np.int64]
    temperature: Array
    absorption: Any
    scattering: Any
    extinction: Any
    energy: Any


def _text(text: str | os.PathLike[str]) -> bytes:
    encoded = os.fsencode(text)
    if b"\0" in encoded:
        raise InvalidInputError(f"{text!r} holds a null character")
    return encoded


def _vector(name: str, values: ArrayLike) -> Array:
    array = np.ascontiguousarray(values, dtype=np.float64)
    if array.shape != (3,):
        raise InvalidInputError(f"`{name}` has the shape {array.shape}; expected 3 components, in any dimension")
    return array


def _rows(name: str, values: ArrayLike, width: int) -> Array:
    """Packed rows of ``width`` numbers. A flat array is one row, or in 1D a list of them."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    if array.size == 0 or (array.ndim == 1 and width in (1, array.size)):
        return array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise InvalidInputError(f"`{name}` has the shape {array.shape}; expected (rows, {width})")
    return array


def _fortran_handle(communicator: Any) -> Any:
    """A handle of one MPI would crash another, so mpi4py's must be the library's."""
    if mpi4py := sys.modules.get("mpi4py.MPI"):
        own, theirs = (" ".join(text.split()[:3]) for text in (mpi_version(), mpi4py.Get_library_version()))
        if own and own != theirs:
            raise InvalidInputError(f"voray has {own!r} and mpi4py has {theirs!r}; install again with its MPICC")
    return communicator.py2f() if hasattr(communicator, "py2f") else communicator


class Solver:
    """Radiation transport on one set of particles. A call that fails raises an `Error`, and changes nothing."""

    # What a closed solver is left with.
    _handle = ctypes.c_void_p()

    def __init__(self, dimension: int, *, communicator: Any = None, **options: float | str) -> None:
        """Makes a dark solver in 1, 2 or 3 dimensions, and sets some options.

        With a ``communicator``, which is mpi4py's or a Fortran handle, each rank sets and reads its own particles.
        Stepping, sampling, saving, loading, writing and closing are then collective.
        """
        self._handle = ctypes.c_void_p()
        if communicator is None:
            status = library.voray_create(dimension, ctypes.byref(self._handle))
        elif hasattr(library, "voray_create_mpi"):
            status = library.voray_create_mpi(dimension, _fortran_handle(communicator), ctypes.byref(self._handle))
        else:
            raise InvalidInputError("a `communicator` needs a voray that was installed with VORAY_MPI=1")
        if status:
            raise BY_STATUS.get(status, Error)(library.voray_last_error(None).decode())
        self.dimension = dimension
        # The C interface checks sizes and does not tell them, so they are kept here.
        self._shapes: dict[str, tuple[int, int]] = {}
        self._stepped = (0, 0, 0)
        self._callbacks: dict[str, Any] = {}
        self.set(**options)

    def close(self) -> None:
        """Frees the solver and ends its threads. Later calls are refused."""
        library.voray_destroy(vars(self).pop("_handle", None))

    def __del__(self) -> None:
        if library is not None:
            self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Solver cannot be copied or pickled; pass its `save_buffer()` to a new one's `load_buffer`")

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check(self, status: int) -> None:
        if status:
            raise BY_STATUS.get(status, Error)(library.voray_last_error(self._handle).decode(errors="replace"))

    def _call(self, function: str, *arguments: object) -> None:
        self._check(getattr(library, f"voray_{function}")(self._handle, *arguments))

    def _call_and(self, record: Callable[[], object], function: str, *arguments: object) -> None:
        """Makes a call that may have callbacks. If it succeeds, no Ctrl-C can keep ``record`` from following."""
        with uninterrupted():
            status = getattr(library, f"voray_{function}")(self._handle, *arguments)
            if not status:
                record()
        self._check(status)

    @contextlib.contextmanager
    def _preparing(self, function: str, *refused: object) -> Iterator[None]:
        """If a collective call's arguments cannot be made, it is made with ``refused`` ones, so that no rank waits."""
        try:
            yield
        except Exception:
            getattr(library, f"voray_{function}")(self._handle, *refused)
            raise

    def _call_with_texts(self, function: str, *texts: str | os.PathLike[str]) -> None:
        with self._preparing(function, *[None] * len(texts)):
            encoded = [_text(text) for text in texts]
        self._call(function, *encoded)

    def set(self, **options: float | str) -> None:
        """Sets options, in the order given. If one is refused, none is set."""
        calls = [
            ("set_text", _text(name), _text(value))
            if isinstance(value, str)
            else ("set_number", _text(name), float(value))
            for name, value in options.items()
        ]
        # Not every option can be read back or unset, so several are first tried on a spare solver.
        if len(calls) > 1:
            with Solver(self.dimension) as spare:
                for call in calls:
                    spare._call(*call)
        for call in calls:
            self._call(*call)

    def number(self, name: str) -> float:
        """A numeric option, or a statistic of the last successful step."""
        value = ctypes.c_double()
        self._call("get_number", _text(name), ctypes.byref(value))
        return value.value

    def set_field(self, name: str, values: ArrayLike) -> None:
        """Copies an input of shape (rows,) or (rows, components), with any strides."""
        array = np.asarray(values)
        if array.ndim not in (1, 2) or array.dtype.kind not in "fiub":
            raise InvalidInputError(f"`{name}` is {array.dtype} of shape {array.shape}; expected rows of real numbers")
        array = array[:, np.newaxis] if array.ndim == 1 else array
        count, width = array.shape
        adjacent = width == 1 or array.strides[1] == array.itemsize
        if array.dtype not in _TYPES or not adjacent or abs(array.strides[0]) < width * array.itemsize:
            array = np.array(array, dtype=np.float64, order="C")
        arguments = (_text(name), array.ctypes.data, _TYPES[array.dtype], count, width, array.strides[0])
        self._call_and(lambda: self._shapes.update({self._whole(name): (count, width)}), "set_field", *arguments)

    def set_fields(self, **fields: ArrayLike) -> None:
        """Copies several inputs. If one's name, type or shape is refused, none is set."""
        arrays = {name: np.asarray(values) for name, values in fields.items()}
        with Solver(self.dimension) as spare:
            if any("angular" in name for name in arrays):
                spare.set_directions(*self.directions())
            if self.number("groups") > 1:
                spare.set_groups(*self.groups())
            for name, array in arrays.items():
                spare.set_field(name, array[:1] if array.ndim in (1, 2) else array)
        for name, array in arrays.items():
            self.set_field(name, array)

    def unset_field(self, name: str) -> None:
        """Returns an input to its default."""
        self._call_and(lambda: self._shapes.pop(name, None), "unset_field", _text(name))

    @staticmethod
    def _whole(name: str) -> str:
        whole, _, suffix = name.rpartition("_")
        return whole if whole and set(suffix) <= set("xyz") else name

    def field(self, name: str) -> Array:
        """An output of the last successful step, or an input as it was set. A scalar has the shape (rows,)."""
        count, directions, groups = self._stepped
        count, width = self._shapes.get(self._whole(name), (count, directions if "angular" in name else 1))
        shape: tuple[int, ...] = (count,)
        if name in _VECTORS:
            shape += (self.dimension,)
        elif name in ("h_tensor", "eddington_tensor"):
            shape += (self.dimension * (self.dimension + 1) // 2,)
        elif name in ("group_flux", "star_depth", "escape_depth"):
            shape += (groups,)
        elif "angular" in name or (width > 1 and name == self._whole(name)):
            shape += (width,)
        values = np.empty(shape)
        self._call("get_field", _text(name), values.ctypes.data, 1, count, math.prod(shape[1:]), 0)
        return values

    def set_box(self, lower: ArrayLike, upper: ArrayLike) -> None:
        """Fixes the box by its corners."""
        corners = [np.ascontiguousarray(corner, dtype=np.float64) for corner in (lower, upper)]
        if any(corner.shape != (self.dimension,) for corner in corners):
            raise InvalidInputError(f"`lower` and `upper` need {self.dimension} coordinates each")
        self._call("set_box", *(corner.ctypes.data for corner in corners))

    def unset_box(self) -> None:
        """Lets each step choose an open box around the particles."""
        self._call("set_box", None, None)

    def _set_pair(self, function: str, names: tuple[str, str], rows: Array, values: ArrayLike) -> None:
        column = _rows(names[1], values, 1)
        if len(rows) != len(column):
            raise InvalidInputError(f"`{names[0]}` has {len(rows)} rows, and `{names[1]}` has {len(column)}")
        self._call(function, len(rows), rows.ctypes.data, column.ctypes.data)

    def set_point_sources(self, positions: ArrayLike, luminosities: ArrayLike) -> None:
        """Replaces the point sources. In 2D they are lines, and in 1D planes."""
        rows = _rows("positions", positions, self.dimension)
        self._set_pair("set_point_sources", ("positions", "luminosities"), rows, luminosities)

    def set_directions(self, directions: ArrayLike, weights: ArrayLike) -> None:
        """Uses these unit vectors of 3 components. The weights' sum stands for 4π."""
        self._set_pair("set_directions", ("directions", "weights"), _rows("directions", directions, 3), weights)

    def directions(self) -> tuple[Array, Array]:
        """The directions now set, and their weights."""
        count = int(self.number("directions"))
        directions, weights = np.empty((count, 3)), np.empty(count)
        self._call("get_directions", count, directions.ctypes.data, weights.ctypes.data)
        return directions, weights

    def refine_directions(self, min_level: int, goal_level: int, wanted: Callable[[Array], object]) -> None:
        """Uses the LDFE directions of ``goal_level`` that are ``wanted``, and as few others as ``min_level`` allows."""
        before = self.directions()
        callback = WANTED(guarded(lambda direction, _: wanted(np.array(direction[:3]))))
        try:
            self._call_and(lambda: None, "refine_directions", min_level, goal_level, callback, None)
        except BaseException:
            self.set_directions(*before)
            raise

    def set_inflow(self, inflow: Callable[[Array, Array, float], ArrayLike] | None) -> None:
        """Sets ``inflow(positions, direction, time)``, which returns the intensities that enter the open faces."""
        dimension = self.dimension

        def fill(count: int, positions: Any, direction: Any, time: float, intensities: Any, _: object) -> None:
            assert inflow is not None
            places = np.ctypeslib.as_array(positions, (count, dimension)).copy()
            np.ctypeslib.as_array(intensities, (count,))[:] = inflow(places, np.array(direction[:3]), time)

        self._keep("set_inflow", INFLOW() if inflow is None else INFLOW(guarded(fill)))

    def set_groups(self, lower: ArrayLike, upper: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Group g covers hν/k from ``lower[g]`` to ``upper[g]``, and takes ``weights[g]`` of the emission there.

        Together they must cover 0 to infinity exactly once. None at all are gray.
        """
        low, high = _rows("lower", lower, 1), _rows("upper", upper, 1)
        weight = np.ones(len(low)) if weights is None else _rows("weights", weights, 1)
        if not len(low) == len(high) == len(weight):
            raise InvalidInputError(f"`lower`, `upper` and `weights` have {len(low)}, {len(high)}, {len(weight)} rows")
        self._call("set_groups", len(low), low.ctypes.data, high.ctypes.data, weight.ctypes.data)

    def groups(self) -> tuple[Array, Array, Array]:
        """The lower edges, upper edges and weights of the groups now set. A gray solver has one."""
        lower, upper, weights = np.empty((3, int(self.number("groups"))))
        self._call("get_groups", len(lower), lower.ctypes.data, upper.ctypes.data, weights.ctypes.data)
        return lower, upper, weights

    def set_spectrum(self, name: str, values: ArrayLike | None) -> None:
        """Gives a field of one component, or some light, a value for each group. None removes the spectrum.

        They multiply an opacity or ``asymmetry``. For light they are shares, which are scaled to sum to 1.
        ``point_sources`` may have the shape (sources, groups).
        """
        array = np.ascontiguousarray([] if values is None else values, dtype=np.float64)
        if array.ndim > 1:
            array = _rows(name, array, int(self.number("groups")))
        self._call("set_spectrum", _text(name), array.size, array.ctypes.data)

    def planck_shares(self, temperature: float) -> Array:
        """Each group's share of the light of a black body."""
        shares = np.empty(int(self.number("groups")))
        self._call("planck_shares", float(temperature), shares.ctypes.data)
        return shares

    def set_material(self, material: Callable[[Material], bool | None] | None) -> None:
        """Makes opacities and energy depend on temperature. It cancels the step by returning True, or by raising."""
        shapes = self._shapes

        def ask(count: int, rows: Any, temperatures: Any, *pointers: Any) -> bool | None:
            assert material is not None
            views: dict[str, Any] = {}
            for name, pointer in zip(_ANSWERS, pointers[:-1]):
                width = shapes.get(name, (0, 1))[1]
                shape = (count, width) if width > 1 else (count,)
                views[name] = np.ctypeslib.as_array(pointer, shape) if pointer else None
            # The callback gets copies, as it or a traceback may keep them after the library's arrays are gone.
            given = (np.ctypeslib.as_array(pointer, (count,)).copy() for pointer in (rows, temperatures))
            asked = Material(*given, *(None if view is None else view.copy() for view in views.values()))
            cancels = material(asked)
            for name, view in views.items():
                answer = getattr(asked, name)
                if view is not None:
                    if np.ndim(answer) not in (0, view.ndim):
                        raise InvalidInputError(f"`{name}` has the shape {np.shape(answer)}; expected {view.shape}")
                    view[...] = answer
                elif answer is not None:
                    field = "heat_capacity" if name == "energy" else name
                    raise InvalidInputError(f"the material callback gave `{name}`, which needs the field `{field}`")
            return cancels

        self._keep("set_material", MATERIAL() if material is None else MATERIAL(guarded(ask)))

    def set_progress(self, observer: Callable[[Progress], bool | None] | None) -> None:
        """Calls ``observer`` as a step goes on. It cancels the step by returning True, or by raising."""

        def report(phase: bytes, iteration: int, residual: float, message: bytes, _: object) -> bool | None:
            assert observer is not None
            return observer(Progress(phase.decode(), iteration, residual, message.decode()))

        self._keep("set_progress", PROGRESS() if observer is None else PROGRESS(guarded(report)))

    def _keep(self, function: str, callback: Any) -> None:
        self._call_and(lambda: self._callbacks.update({function: callback}), function, callback, None)

    def step(self, dt: float) -> None:
        """Takes one backward-Euler step, or finds the steady state if ``dt`` is `STEADY`.

        Ctrl-C cancels it at the end of the phase, point source or iteration in hand.
        """

        def record() -> None:
            rows = self._shapes.get("position", (0, 0))[0]
            self._stepped = (rows, int(self.number("directions")), int(self.number("groups")))

        with self._preparing("step", math.nan):
            dt = float(dt)
        if not self._callbacks.get("set_progress"):
            self._call("set_progress", _LISTENER if hears_signals() else PROGRESS(), None)
        self._call_and(record, "step", dt)

    def sample(self, name: str, positions: ArrayLike) -> Array:
        """``scalar_flux`` at positions in the box, or ``group_flux`` with the shape (positions, groups)."""
        with self._preparing("sample", None, -1, None, 1, None):
            text, rows = _text(name), _rows("positions", positions, self.dimension)
        values = np.empty((len(rows), int(self.number("groups"))) if name == "group_flux" else len(rows))
        self._call("sample", text, len(rows), rows.ctypes.data, math.prod(values.shape[1:]), values.ctypes.data)
        return values

    def image(
        self, centre: ArrayLike, toward: ArrayLike, up: ArrayLike, pixel: float, columns: int, rows: int
    ) -> Array:
        """What a far observer in the direction ``toward`` sees of the last step, with the shape (groups, rows, columns).

        It is the mean intensity over square pixels. Rows run along ``up``, and columns along ``up`` × ``toward``.
        """
        with self._preparing("image", None, None, None, 0.0, -1, -1, None):
            vectors = [_vector(*named) for named in (("centre", centre), ("toward", toward), ("up", up))]
            pixel, columns, rows = float(pixel), operator.index(columns), operator.index(rows)
            # The library refuses what is larger before it writes.
            counts = [count if 0 < count <= _MOST_PIXELS else 1 for count in (rows, columns)]
            values = np.empty((int(self.number("groups")), *counts))
            columns, rows = (max(-1, min(count, 2**62)) for count in (columns, rows))
        self._call("image", *(vector.ctypes.data for vector in vectors), pixel, columns, rows, values.ctypes.data)
        return values

    def emergent(self, toward: ArrayLike) -> Array:
        """The power per steradian that leaves in each of some directions, with the shape (directions, groups)."""
        with self._preparing("emergent", -1, None, None):
            directions = _rows("toward", toward, 3)
            values = np.empty((len(directions), int(self.number("groups"))))
        self._call("emergent", len(directions), directions.ctypes.data, values.ctypes.data)
        return values

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint of the stored radiation, the directions, the groups and the time."""
        self._call_with_texts("save", path)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Restores a checkpoint. Options, fields, callbacks and the box stay as they are."""
        self._call_with_texts("load", path)

    def save_buffer(self) -> bytes:
        """A checkpoint, as bytes."""
        size = ctypes.c_int64()
        self._call("save_buffer", None, 0, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        self._call("save_buffer", buffer, size.value, ctypes.byref(size))
        return buffer.raw

    def load_buffer(self, checkpoint: bytes | None) -> None:
        """Restores a checkpoint from bytes. Among ranks, only the first needs them."""
        with self._preparing("load_buffer", None, -1):
            data = b"" if checkpoint is None else memoryview(checkpoint).tobytes()
        self._call("load_buffer", data, len(data))

    def write_vtu(self, path: str | os.PathLike[str], shapes: str = "particles") -> None:
        """Writes the last step's outputs for ParaView or VisIt, on ``"particles"`` or on their ``"cells"``."""
        self._call_with_texts("write_vtu", path, shapes)
