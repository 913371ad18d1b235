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


def _even_points(count: int) -> Array:
    """Points that fill the unit cube more evenly than random ones. Their steps are powers of the root of x⁴ = x + 1."""
    return np.asarray((0.5 + np.arange(1, count + 1)[:, np.newaxis] / 1.2207440846057596 ** np.arange(1, 4)) % 1).T


def _gas(position: Array, mass: float, density: Array) -> Snapshot:
    masses = np.full(len(density), mass / len(density))
    return Snapshot(position, H_PER_SPACING * np.cbrt(masses / density), masses, density)


def _disc(count: int) -> Snapshot:
    """A flared disc from 10 to 100 au around the Sun, with Σ ∝ 1/R and H = 0.1 R (R/10 au)^⅛."""
    from scipy.special import ndtri

    inner, outer, mass = 10 * AU, 100 * AU, 1e-4 * SOLAR_MASS
    along, around, above = _even_points(count)
    radius, angle, heights = inner + (outer - inner) * along, 2 * np.pi * around, ndtri(above)
    scale_height = 0.1 * radius * (radius / inner) ** 0.125
    surface_density = mass / (2 * np.pi * (outer - inner) * radius)
    density = surface_density / (np.sqrt(2 * np.pi) * scale_height) * np.exp(-(heights**2) / 2)
    disc = _gas(
        np.column_stack([radius * np.cos(angle), radius * np.sin(angle), heights * scale_height]), mass, density
    )
    disc.stars = Stars(np.zeros((1, 3)), np.array([SOLAR_LUMINOSITY]), np.array([SOLAR_TEMPERATURE]))
    return disc


def _star(count: int) -> Snapshot:
    """A polytrope of index 1 with the Sun's mass and radius: ρ and T go as sin ξ/ξ, for ξ = π r/R. μ is 0.6."""
    within, around, above = _even_points(count)
    grid = np.linspace(0, np.pi, 2000)
    xi = np.interp(within, (np.sin(grid) - grid * np.cos(grid)) / np.pi, grid)
    cosine, angle, shape = 2 * above - 1, 2 * np.pi * around, np.sinc(xi / np.pi)
    sine = np.sqrt(1 - cosine**2)
    position = (
        np.column_stack([sine * np.cos(angle), sine * np.sin(angle), cosine]) * (SOLAR_RADIUS * xi / np.pi)[:, None]
    )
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
