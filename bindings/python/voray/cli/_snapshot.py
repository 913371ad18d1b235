"""A snapshot in cgs, and what makes one from any reader's columns: checks, missing densities, and the box."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._errors import InvalidInputError
from ._units import Array

H_PER_SPACING = 1.2
# The particles within a cubic spline's reach, at that h.
_NEIGHBORS = 58
# Neighbors are found for this many particles at a time, which takes 50 MB.
_BATCH = 50_000


@dataclasses.dataclass
class Stars:
    """Point sources, in cm, erg/s and K. A luminosity or temperature that is not known is 0."""

    position: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 3)))
    luminosity: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    temperature: Array = dataclasses.field(default_factory=lambda: np.zeros(0))


@dataclasses.dataclass
class Snapshot:
    """Gas particles and stars, in cgs.

    ``rows`` has each particle's place in its file, from 0. ``energy`` is the thermal energy per mass times γ − 1,
    which is kT/μm. ``box`` has the lower and the upper corner, if the gas fills a box. ``notes`` says what was assumed.
    """

    position: Array
    h: Array
    mass: Array
    density: Array
    stars: Stars = dataclasses.field(default_factory=Stars)
    temperature: Array | None = None
    energy: Array | None = None
    box: Array | None = None
    rows: NDArray[np.int64] | None = None
    name: str = "snapshot"
    format: str = "arrays"
    notes: list[str] = dataclasses.field(default_factory=list)

    @property
    def spacing(self) -> Array:
        """The side of a cube with each particle's volume."""
        return np.asarray(np.cbrt(self.mass / self.density))


@dataclasses.dataclass
class Contents:
    """What a reader found, in cgs. ``gas`` has position and mass, and any of h, density, temperature and energy."""

    format: str
    gas: dict[str, Array]
    stars: Stars = dataclasses.field(default_factory=Stars)
    box: Array | None = None
    is_gas: NDArray[np.bool_] | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    place: Callable[[int], str] = "particle {}".format


def _check(name: str, values: Array, place: Callable[[int], str]) -> None:
    valid, expected = np.isfinite(values), "a finite number"
    if name in ("mass", "density"):
        valid, expected = valid & (values > 0), "a number above 0"
    elif name in ("temperature", "energy", "luminosity"):
        valid, expected = valid & (values >= 0), "a number, 0 or more"
    for index in np.argwhere(~valid)[:1]:
        raise InvalidInputError(f"{place(index[0])}: the {name} is {values[tuple(index)]:g}; expected {expected}")


def _summed_density(position: Array, mass: Array, box: Array | None) -> Array:
    """SPH's sum over a cubic spline that reaches a fixed number of neighbors."""
    from scipy.spatial import KDTree

    period = None if box is None else box[1] - box[0]
    places = (
        position
        if box is None
        else np.minimum((position - box[0]) % (box[1] - box[0]), (1 - 1e-15) * (box[1] - box[0]))
    )
    tree, density = KDTree(places, boxsize=period), np.empty(len(mass))
    for first in range(0, len(mass), _BATCH):
        distances, neighbors = tree.query(places[first : first + _BATCH], range(1, min(_NEIGHBORS, len(mass)) + 1))
        reach = distances[:, -1]
        with np.errstate(all="ignore"):
            q = distances / reach[:, np.newaxis]
            kernel = 2 * (1 - q) ** 3 - 8 * np.maximum(0.5 - q, 0) ** 3
            density[first : first + _BATCH] = 8 / np.pi * (kernel * mass[neighbors]).sum(axis=1) / reach**3
    return density


def _fit_box(snapshot: Snapshot, box: Array) -> None:
    """Makes a body whole if the box's faces cut it, and keeps the box if the gas fills it."""
    position, stars, reach, filled = snapshot.position, snapshot.stars.position, 2 * snapshot.spacing, 0
    for axis, (low, high) in enumerate(box.T):
        along = position[:, axis]
        if (along - reach).min() > low or (along + reach).max() < high:
            continue
        order = np.argsort(along)
        gaps = (along - reach)[order[1:]] - np.maximum.accumulate((along + reach)[order])[:-1]
        if gaps.max(initial=0) > 0.1 * (high - low):
            cut = along[order[gaps.argmax() + 1]] - reach[order[gaps.argmax() + 1]] - gaps.max() / 2
            for moved in (position, stars):
                moved[moved[:, axis] > cut, axis] -= high - low
            snapshot.notes.append(f"the gas crosses the box's {'xyz'[axis]} faces, and was joined at the lower one")
        else:
            filled += 1
    if filled == 3:
        snapshot.box = np.array([np.minimum(box[0], position.min(axis=0)), np.maximum(box[1], position.max(axis=0))])
        snapshot.notes.append("the gas fills its box, whose faces are left open so that light can leave")


def assemble(name: str, contents: Contents) -> Snapshot:
    """The live gas of a file, checked, and with what the file does not have worked out from what it has."""
    gas, count = contents.gas, len(contents.gas["mass"])
    for field, values in gas.items():
        if values.shape != (expected := (count, 3) if field == "position" else (count,)):
            raise InvalidInputError(f"{name}: the {field} has the shape {values.shape}; expected {expected}")
    live = np.ones(count, dtype=bool) if contents.is_gas is None else contents.is_gas
    # Initial conditions may leave h or the density at 0, for their code to find.
    gas = {field: values for field, values in gas.items() if field in ("position", "mass") or values.any()}
    rows = np.flatnonzero(live & ~(gas["h"] <= 0) if "h" in gas else live)
    if not len(rows):
        raise InvalidInputError(f"{name} has no live gas particles")
    gas = {field: values[rows] for field, values in gas.items()}
    notes, stars, box = list(contents.notes), contents.stars, contents.box
    if len(rows) < count:
        notes.append(f"{count - len(rows):,} particles are dead or not gas, and are left out")
    for field, values in gas.items():
        _check(field, values, lambda row: f"{name}, {contents.place(rows[row])}")
    for field, values in vars(stars).items():
        _check(field, values, lambda row: f"{name}, star {row}")

    position, mass = gas["position"], gas["mass"]
    # Codes write a box even where they use none. A particle may drift a little way out of a real one.
    if box is not None and not np.all(np.abs(position - box.mean(axis=0)) < 0.52 * (box[1] - box[0])):
        box = None
    if "density" not in gas:
        gas["density"] = _summed_density(position, mass, box)
        if not np.isfinite(gas["density"]).all():
            raise InvalidInputError(f"{name} has no densities, and too few distinct positions to find them from")
        gas.pop("h", None)
        notes.append(f"the file has no densities, so they are SPH sums over {_NEIGHBORS} neighbors")
    h = gas.get("h", H_PER_SPACING * np.cbrt(mass / gas["density"]))
    snapshot = Snapshot(position, h, mass, gas["density"], stars, gas.get("temperature"), gas.get("energy"))
    snapshot.rows, snapshot.name, snapshot.format, snapshot.notes = rows, name, contents.format, notes
    # Real kernels span from 1 to 4 spacings.
    if not 0.2 < (ratio := np.median(h / snapshot.spacing)) < 20:
        raise InvalidInputError(
            f"{name}: h is {ratio:.3g} times (mass/density)^(1/3), and should be near it; "
            "give each column its unit, or give --length-unit and --mass-unit"
        )
    if box is not None:
        _fit_box(snapshot, box)
    return snapshot
