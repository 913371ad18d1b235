"""Snapshots to try the command on: a disc around a star, and a star. They are laid out as Phantom's HDF5 dumps are."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from ._result import save_hdf5
from ._snapshot import H_PER_SPACING, Snapshot, Stars
from ._units import (
    AU,
    BOLTZMANN,
    GRAVITATION,
    HYDROGEN_MASS,
    SOLAR_LUMINOSITY,
    SOLAR_MASS,
    SOLAR_RADIUS,
    SOLAR_TEMPERATURE,
    Array,
)
from ._writers import HDF5, check_outputs, drafts, write_table

PARTICLES = 16_000
OPACITIES = {"disc": "beckwith", "star": "0.34"}
_LAYERS = 10
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def _gas(position: Array, mass: float, density: Array) -> Snapshot:
    masses = np.full(len(density), mass / len(density))
    return Snapshot(position, H_PER_SPACING * np.cbrt(masses / density), masses, density)


def _disc(count: int) -> Snapshot:
    """A flared disc from 20 to 100 au around the Sun, with Σ ∝ R^(−3/2) and H = 0.1 R (R/20 au)^¼.

    It has layers of equal mass, each a spiral like a sunflower's, which is more even than random points.
    """
    from scipy.special import ndtri

    inner, outer, mass = 20 * AU, 100 * AU, 1.5e-5 * SOLAR_MASS
    turn, layer = np.divmod(np.arange(count), _LAYERS)
    radius = (inner**0.5 + (outer**0.5 - inner**0.5) * (np.arange(count) + 0.5) / count) ** 2
    angle, heights = _GOLDEN_ANGLE * turn + layer, ndtri((layer + 0.5) / _LAYERS)
    scale_height = 0.1 * radius * (radius / inner) ** 0.25
    surface_density = mass / (4 * np.pi * (outer**0.5 - inner**0.5) * radius**1.5)
    density = surface_density / (np.sqrt(2 * np.pi) * scale_height) * np.exp(-(heights**2) / 2)
    position = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), heights * scale_height])
    disc = _gas(position, mass, density)
    disc.stars = Stars(np.zeros((1, 3)), np.array([SOLAR_LUMINOSITY]), np.array([SOLAR_TEMPERATURE]))
    return disc


def _star(count: int) -> Snapshot:
    """A polytrope of index 1 with the Sun's mass and radius: ρ and T go as sin ξ/ξ, for ξ = π r/R. μ is 0.6.

    It has shells about a spacing apart. Each is a spiral, at the radius that halves the shell's mass.
    """
    grid = np.linspace(0, np.pi, 2000)
    within = (np.sin(grid) - grid * np.cos(grid)) / np.pi
    spacings = np.cumsum(np.cbrt(count * np.sinc(grid / np.pi) / (4 * np.pi**2))) * grid[1]
    ends = np.unique(np.round(count * np.interp(np.linspace(0, spacings[-1], round(spacings[-1])), spacings, within)))
    shell = np.searchsorted(ends, np.arange(count), side="right")
    turn, size = np.arange(count) - ends[shell - 1], np.diff(ends)[shell - 1]
    xi = np.interp((ends[shell] - size / 2) / count, within, grid)
    cosine, angle, shape = 2 * (turn + 0.5) / size - 1, _GOLDEN_ANGLE * turn + shell, np.sinc(xi / np.pi)
    radius, sine = SOLAR_RADIUS * xi / np.pi, np.sqrt(1 - cosine**2)
    position = np.column_stack([radius * sine * np.cos(angle), radius * sine * np.sin(angle), radius * cosine])
    star = _gas(position, SOLAR_MASS, np.pi * SOLAR_MASS / (4 * SOLAR_RADIUS**3) * shape)
    star.temperature = GRAVITATION * SOLAR_MASS * 0.6 * HYDROGEN_MASS / (2 * BOLTZMANN * SOLAR_RADIUS) * shape
    return star


def _fill_dump(file: Any, snapshot: Snapshot) -> None:
    time, stars = (AU**3 / (GRAVITATION * SOLAR_MASS)) ** 0.5, snapshot.stars
    header = {"udist": AU, "umass": SOLAR_MASS, "utime": time, "hfact": H_PER_SPACING, "time": 0.0}
    counts = {"nparttot": len(snapshot.h), "npartoftype": [len(snapshot.h)], "nptmass": len(stars.position)}
    groups: dict[str, dict[str, Any]] = {
        "header": {**header, **counts, "massoftype": snapshot.mass[:1] / SOLAR_MASS},
        "particles": {"xyz": snapshot.position / AU, "h": snapshot.h / AU, "itype": np.ones(len(snapshot.h), np.int8)},
        "sinks": {
            "xyz": stars.position / AU,
            "m": np.ones(len(stars.position)),
            "lum": stars.luminosity / (SOLAR_MASS * AU**2 / time**3),
            "Teff": stars.temperature,
        },
    }
    if snapshot.temperature is not None:
        groups["particles"]["T"] = snapshot.temperature
    for group, arrays in groups.items():
        for name, values in arrays.items():
            file[f"{group}/{name}"] = values


def write_example(name: str, path: str | os.PathLike[str], *, particles: int = PARTICLES) -> None:
    """Writes the snapshot ``"disc"`` or ``"star"`` as HDF5, or as a CSV table in cgs, which has no stars."""
    if name not in OPACITIES:
        raise InvalidInputError(f"there is no example {name!r}; expected {' or '.join(OPACITIES)}")
    if not 100 <= particles <= 10**8:
        raise InvalidInputError(f"--particles is {particles}; expected a whole number from 100 to 100000000")
    target, snapshot = Path(path), (_disc if name == "disc" else _star)(particles)
    # Phantom's own dumps have no ending.
    check_outputs([target], endings=(*HDF5, ".csv") if target.suffix else ("",))
    with drafts([target]) as (draft,):
        if draft.suffix == ".csv":
            columns = {**dict(zip("xyz", snapshot.position.T)), "h": snapshot.h, "mass": snapshot.mass}
            heat = {} if snapshot.temperature is None else {"T": snapshot.temperature}
            write_table(draft, {**columns, "rho": snapshot.density, **heat})
        else:
            save_hdf5(draft, lambda file: _fill_dump(file, snapshot))
