"""Phantom's dumps, binary and HDF5.

The header has the units, each type's mass and hfact. The density is m (hfact/h)³, and gas is type 1.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InvalidInputError
from .._snapshot import Contents, Stars
from .._units import STEFAN, Array

_GAS = 1
# The integer that follows a dump's first record marker.
_MAGIC = 60769


def is_dump(start: bytes) -> bool:
    """Whether a file's first bytes are a dump's, with integers of either size and byte order."""
    marks = [_MAGIC.to_bytes(4, "little"), _MAGIC.to_bytes(4, "big"), _MAGIC.to_bytes(8, "big")]
    return any(start[4:].startswith(mark) for mark in marks)


def _column(columns: Mapping[str, Any], *names: str) -> Array | None:
    return next((np.array(columns[name], dtype=np.float64) for name in names if name in columns), None)


def _needed(path: Path, columns: Mapping[str, Any], name: str) -> Array:
    if name == "xyz" and name not in columns:
        return np.column_stack([_needed(path, columns, axis) for axis in name])
    values = _column(columns, name)
    if values is None:
        raise InvalidInputError(f"{path} lacks `{name}`, which a Phantom dump has")
    return values


def _stars(path: Path, sinks: Mapping[str, Any], length: float, power: float) -> Stars:
    """Any two of a sink's luminosity, temperature and radius give the third."""
    if "xyz" not in sinks and "x" not in sinks:
        return Stars()
    position = _needed(path, sinks, "xyz").reshape(-1, 3) * length
    mass, luminosity, temperature, radius = (
        _needed(path, sinks, name).ravel() if name in sinks else np.zeros(len(position))
        for name in ("m", "lum", "Teff", "Reff")
    )
    area = 4 * np.pi * (radius * length) ** 2
    luminosity = np.where(luminosity > 0, luminosity * power, area * STEFAN * temperature**4)
    derived = np.divide(luminosity, area * STEFAN, out=np.zeros_like(area), where=area > 0) ** 0.25
    # A sink that has merged with another keeps its row, with a negative mass.
    live = mass >= 0
    return Stars(position[live], luminosity[live], np.where(temperature > 0, temperature, derived)[live])


def _contents(
    path: Path,
    kind: str,
    parts: tuple[Mapping[str, Any], Mapping[str, Any], Mapping[str, Any]],
    length: float | None,
    mass: float | None,
) -> Contents:
    header, particles, sinks = parts

    def number(name: str, default: float | None = None) -> float:
        return default if default is not None and name not in header else float(_needed(path, header, name).flat[0])

    own = [number(name, 1.0) for name in ("udist", "umass")]
    # A run without units has them all at 1, and so has one in cgs, whose particles weigh over a tonne.
    if own == [1, 1] and not (length and mass) and number("massoftype") < 1e6:
        raise InvalidInputError(
            f"{path} has no physical units; give --length-unit and --mass-unit, such as au and Msun"
        )
    length, mass = length or own[0], mass or own[1]
    # G is 1 in the code's units, so the unit of time follows the other two.
    time = number("utime", 1.0) * ((length / own[0]) ** 3 * own[1] / mass) ** 0.5

    h = _needed(path, particles, "h") * length
    masses = np.full(h.shape, number("massoftype") * mass)
    if (level := _column(particles, "apr_level")) is not None:
        masses /= 2 ** (level - 1)
    gas = {"position": _needed(path, particles, "xyz") * length, "h": h, "mass": masses}
    with np.errstate(all="ignore"):
        gas["density"] = masses * (number("hfact") / h) ** 3
    if (temperature := _column(particles, "temperature", "T")) is not None:
        gas["temperature"] = temperature
    if (energy := _column(particles, "u")) is not None:
        gas["energy"] = np.maximum(number("gamma", 5 / 3) - 1, 0) * energy * (length / time) ** 2

    contents = Contents(kind, gas, _stars(path, sinks, length, mass * length**2 / time**3))
    if (types := _column(particles, "itype")) is not None:
        contents.is_gas = types == _GAS
    if "xmin" in header:
        contents.box = length * np.array([[number(axis + end) for axis in "xyz"] for end in ("min", "max")])
    return contents


def read_dump(path: Path, length: float | None, mass: float | None) -> Contents:
    """A binary dump, full or small."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import sarracen

        try:
            frames = sarracen.read_phantom(str(path), separate_types="sinks", ignore_inactive=False)
        except (AssertionError, ValueError, IndexError) as cause:
            raise InvalidInputError(f"{path} is a Phantom dump that is cut short or damaged: {cause}") from cause
    particles, sinks = frames if isinstance(frames, list) else (frames, {})
    return _contents(path, "Phantom dump", (particles.params, particles, sinks), length, mass)


def read_hdf5(path: Path, file: Any, length: float | None, mass: float | None) -> Contents:
    """An HDF5 dump."""
    return _contents(path, "Phantom HDF5", (file["header"], file["particles"], file.get("sinks", {})), length, mass)
