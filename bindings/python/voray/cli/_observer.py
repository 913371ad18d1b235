"""Where the observer stands and looks, and what the solver's last step shows from there."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._solver import Solver
from ._snapshot import Snapshot, Stars
from ._sources import middle_of
from ._units import Array

# The picture holds this share of the particles, so that a few strays do not shrink it.
_IN_VIEW = 0.999


class Camera(NamedTuple):
    """Angles in degrees, and lengths in cm."""

    inclinations: list[float]
    azimuth: float
    pixels: int
    width: float | None
    distance: float | None


def _axes(inclination: float, azimuth: float) -> tuple[Array, Array]:
    """Toward the observer, and up. With no azimuth x is to the right, and the observer tilts from z toward −y."""
    tilt, turn = np.radians([inclination, azimuth])
    away = np.array([-np.sin(turn), np.cos(turn), 0])
    pole = np.array([0.0, 0.0, 1.0])
    return np.cos(tilt) * pole - np.sin(tilt) * away, np.sin(tilt) * pole + np.cos(tilt) * away


def _centre(snapshot: Snapshot, stars: Stars) -> Array:
    """A star that is among the gas and gives most of the light, or else the middle of the gas."""
    if snapshot.box is not None:
        return np.asarray(snapshot.box.mean(axis=0))
    middle = middle_of(snapshot)
    spread = np.median(np.linalg.norm(snapshot.position - middle, axis=1))
    for position in stars.position[stars.luminosity > stars.luminosity.sum() / 2]:
        if np.linalg.norm(position - middle) < spread:
            return np.asarray(position)
    return middle


def observe(
    solver: Solver, snapshot: Snapshot, stars: Stars, camera: Camera, progress: Callable[[str], object]
) -> dict[str, Array]:
    """The image and the spectrum from each inclination, as `Result.observer` has them."""
    centre = _centre(snapshot, stars)
    reach = np.linalg.norm(snapshot.position - centre, axis=1) + snapshot.spacing
    pixel = (camera.width or 2.1 * float(np.quantile(reach, _IN_VIEW))) / camera.pixels
    views = [_axes(inclination, camera.azimuth) for inclination in camera.inclinations]
    images = []
    for inclination, (toward, up) in zip(camera.inclinations, views):
        progress(f"image: inclination {inclination:g} degrees")
        image = solver.image(centre, toward, up, pixel, camera.pixels, camera.pixels)
        # Single precision halves the largest array of a result.
        images.append(image.astype(np.float32) if image.max() < np.finfo(np.float32).max else image)
    progress("spectra")
    found = {
        "inclination": camera.inclinations,
        "azimuth": camera.azimuth,
        "centre": centre,
        "pixel": pixel,
        "distance": camera.distance,
        "spectrum": solver.emergent([toward for toward, _ in views]),
    }
    arrays = {name: np.asarray(values, dtype=np.float64) for name, values in found.items() if values is not None}
    return {**arrays, "image": np.array(images)}
