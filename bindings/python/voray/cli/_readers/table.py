"""Tables of gas particles and of stars."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._errors import InvalidInputError
from .._snapshot import Contents, Stars
from .._units import Array, erg_per_second
from .columns import Column, Table, read_columns
from .text import Text

_POSITION = {axis: Column((axis, f"pos_{axis}", f"position_{axis}", f"pos{axis}"), "cm") for axis in "xyz"}
_GAS = {
    **_POSITION,
    "mass": Column(("mass", "m", "masses", "particle_mass", "pmass"), "g"),
    "h": Column(("h", "hsml", "smoothing_length", "smoothinglength", "h_smooth"), "cm", required=False),
    "density": Column(("rho", "density", "dens", "ρ"), "g/cm3", required=False),
    "temperature": Column(("temperature", "temp", "T"), "K", required=False),
    "itype": Column(("itype",), "", required=False),
}
_STARS = {
    **_POSITION,
    "luminosity": Column(("luminosity", "lum", "L"), "erg/s", required=False),
    "temperature": Column(("Teff", "temperature", "temp", "T"), "K", required=False),
}


def _read(path: Path, wanted: dict[str, Column]) -> Table:
    table = read_columns(Text(path), wanted)
    if table is None:
        names = ", ".join(name for name, column in wanted.items() if column.required)
        other = " is not a dump that voray knows, and" if wanted is _GAS else ":"
        raise InvalidInputError(f"{path}{other} no line of it names the columns {names}")
    if len(named := table.converted.keys() & set("xyz")) in (1, 2):
        raise InvalidInputError(f"{path}: {min(named)} has a unit, and {min(set('xyz') - named)} has none")
    return table


def _in_cgs(table: Table, units: dict[str, float]) -> dict[str, Array]:
    """The columns, with ``units`` for those that name none, and x, y and z as one."""
    columns = {
        name: values if name in table.converted else values * units.get(name, 1)
        for name, values in table.columns.items()
    }
    columns["position"] = np.column_stack([columns.pop(axis) for axis in "xyz"])
    return columns


def read_gas(path: Path, length: float | None, mass: float | None) -> Contents:
    """Particles, whose columns are in cgs unless they or the arguments say otherwise."""
    table = _read(path, _GAS)
    size, weight = length or 1.0, mass or 1.0
    lengths = dict.fromkeys("xyzh", table.converted.get("x", size))
    gas = _in_cgs(table, {**lengths, "mass": weight, "density": weight / size**3})
    types = gas.pop("itype", None)
    contents = Contents("table", gas, is_gas=None if types is None else types == 1)
    contents.place = lambda row: f"line {table.lines[row]}"
    if "h" in gas and not gas["h"].any():
        raise InvalidInputError(f"{path} has no live gas particles, as every h is 0")
    for name, unit, given, flag in (("x", "cm", length, "--length-unit"), ("mass", "g", mass, "--mass-unit")):
        if given is None and name not in table.converted:
            contents.notes.append(f"{name} has no unit, and is taken to be in {unit}; {flag} gives another")
    return contents


def read_stars(path: Path, length: float | None) -> Stars:
    """Stars. A luminosity that names no unit is read as the flag's is."""
    table = _read(path, _STARS)
    stars, unknown = _in_cgs(table, dict.fromkeys("xyz", length or 1.0)), np.zeros(len(table.lines))
    luminosity, temperature = stars.get("luminosity", unknown), stars.get("temperature", unknown)
    for row in np.flatnonzero((luminosity < 0) | (temperature < 0))[:1]:
        raise InvalidInputError(f"{path}, line {table.lines[row]}: the luminosity or the temperature is negative")
    if "luminosity" not in table.converted:
        luminosity = erg_per_second(luminosity)
    return Stars(stars["position"], luminosity, temperature)
