"""Tells a snapshot's format from its first bytes, and reads it."""

from __future__ import annotations

import os
from pathlib import Path

from ..._errors import FileError, InvalidInputError
from .._snapshot import Contents, Snapshot, assemble
from .._units import quantity
from . import gadget, phantom, table


def _contents(path: Path, length: float | None, mass: float | None) -> Contents:
    import h5py

    if path.is_file():
        with path.open("rb") as file:
            start = file.read(16)
        if phantom.is_dump(start):
            return phantom.read_dump(path, length, mass)
        if gadget.is_legacy(start):
            raise InvalidInputError(f"{path} is in one of Gadget's binary formats; write it as HDF5, with SnapFormat 3")
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if "header" in file and "particles" in file:
                    return phantom.read_hdf5(path, file, length, mass)
                if "Header" in file or "PartType0" in file:
                    return gadget.read(path, file, length, mass)
                if "voray_version" in file.attrs:
                    raise InvalidInputError(f"{path} is a result, and not a snapshot; `voray plot` draws it")
            raise InvalidInputError(f"{path} is HDF5, but has neither Gadget's /Header nor Phantom's /header")
    return table.read_gas(path, length, mass)


def read_snapshot(
    path: str | os.PathLike[str],
    *,
    length_unit: float | str | None = None,
    mass_unit: float | str | None = None,
    stars: str | os.PathLike[str] | None = None,
) -> Snapshot:
    """Reads a Phantom dump, the HDF5 of Gadget, SWIFT, AREPO or Phantom, or a table.

    ``length_unit`` and ``mass_unit``, such as ``"au"`` or a number of cm or g, replace a dump's units. In a table they
    are those of the columns that name none. ``stars`` is a table of stars, which replace the file's.
    """
    source = Path(path)
    length = None if length_unit is None else quantity("--length-unit", length_unit, "cm")
    mass = None if mass_unit is None else quantity("--mass-unit", mass_unit, "g")
    try:
        contents = _contents(source, length, mass)
    except FileError:
        raise
    except OSError as cause:
        raise FileError(f"cannot read {source}: {cause.strerror or cause}") from cause
    except InvalidInputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, RuntimeError) as cause:
        raise InvalidInputError(f"{source} is damaged, or is not laid out as its format says: {cause}") from cause
    if stars is not None:
        contents.stars = table.read_stars(Path(stars), length)
    return assemble(str(source), contents)
