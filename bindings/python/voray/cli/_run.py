"""Finds a snapshot's radiation and temperatures, and what an observer sees of them.

Radiative equilibrium is first found in gray, which is cheap. That gives the groups their range and their first guess.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from .._library import library
from .._opacities import HC_OVER_K, make_groups, planck_mean
from .._solver import STEADY, Progress, Solver
from ._observer import Camera, observe
from ._opacity import Opacity, read_opacity
from ._readers import read_snapshot
from ._result import UNITS, Result, imbalance, wavelength_limits
from ._snapshot import Snapshot, Stars
from ._sources import Values, keeps_temperature, listed, own_temperature, shining_stars
from ._units import AU, BOLTZMANN, HYDROGEN_MASS, LIGHT_SPEED, PARSEC, RADIATION_CONSTANT, STEFAN, Array, quantity

SCHEMES = ("monotone", "meshless", "default")
GROUPS = 16
# Beyond this many particles 16 groups take over 8 GB, which a gray opacity would spend on its spectrum alone.
_MOST_FOR_A_SPECTRUM = 400_000
# Far below the errors of the scheme and of the groups.
_TOLERANCE = 1e-6
# Kept temperatures take one step that is this many times longer than light needs to diffuse out, with a heat capacity
# that lets them move by the inverse of it. A steady step at fixed T would give an opaque surface no skin.
_LONG = 1e6
_OUTPUTS = ("scalar_flux", "direct_flux", "flux", "force", "deposition", "star_depth", "escape_depth")


def _whole(flag: str, value: int, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= value <= most:
        raise InvalidInputError(f"{flag} is {value!r}; expected a whole number from {least} to {most}")
    return int(value)


def _camera(
    inclination: Values, azimuth: float | str, pixels: int, width: float | str | None, distance: float | str | None
) -> Camera:
    return Camera(
        [quantity("--inclination", value, "deg", positive=False) for value in listed(inclination)],
        quantity("--azimuth", azimuth, "deg", positive=False),
        _whole("--pixels", pixels, 1, 8192),
        None if width is None else AU * quantity("--width", width, "au"),
        None if distance is None else PARSEC * quantity("--distance", distance, "pc"),
    )


def _set_matter(solver: Solver, snapshot: Snapshot, stars: Stars) -> None:
    solver.set_fields(position=snapshot.position, h=snapshot.h, volume=snapshot.mass / snapshot.density)
    # Equilibrium does not depend on it.
    solver.set_field("heat_capacity", snapshot.density * BOLTZMANN / HYDROGEN_MASS)
    solver.set_point_sources(stars.position, stars.luminosity)
    if snapshot.box is not None:
        solver.set_box(*snapshot.box)


def _gray_equilibrium(solver: Solver, snapshot: Snapshot, opacity: Opacity, stars: Stars, background: float) -> Array:
    """The temperatures for one opacity, which is the mean for gas that nothing shades."""
    distances = np.linalg.norm(snapshot.position - snapshot.position.mean(axis=0), axis=1) + snapshot.spacing
    unshaded = (stars.luminosity.sum() / (16 * np.pi * STEFAN * distances**2) + background**4) ** 0.25
    mean = planck_mean(([0], [np.inf]), opacity.wavelength, opacity.absorption, np.median(unshaded)).item()
    solver.set_fields(temperature=unshaded, absorption=snapshot.density * (mean or opacity.absorption.mean()))
    solver.step(STEADY)
    return solver.field("new_temperature")


def _photosphere(snapshot: Snapshot, opacity: Opacity, temperature: Array) -> list[float]:
    """About the temperature of the coolest skin, as T⁴ falls in proportion to the depth."""
    skins = temperature / (1 + opacity.absorption.min() * snapshot.density * snapshot.spacing) ** 0.25
    return [float(np.quantile(skins[skins > 0], 0.01))] if skins.any() else []


def _range(temperature: Array, others: list[float], wavelength: float | None) -> dict[str, float]:
    """The black bodies that the groups should resolve."""
    warm = temperature[temperature > 0]
    span = [*np.quantile(warm, [0.01, 1]).tolist(), *others] if len(warm) else others
    if wavelength is not None:
        span += [HC_OVER_K / wavelength / 10, HC_OVER_K / wavelength / 2]
    # A little more, so that a spectrum shows both its ends falling.
    return {"coldest": max(min(span), 1e-6 * max(span)) / 1.3, "hottest": 1.3 * max(span)}


def _set_groups(
    solver: Solver, snapshot: Snapshot, opacity: Opacity, count: int, span: dict[str, float]
) -> dict[str, Array]:
    """Sets the groups and their opacities, and returns them as `Result.groups` has them."""
    groups = make_groups(opacity.wavelength, opacity.absorption, count, **span)
    # One group has no peak of its own to weigh the mean by.
    weight = None if count > 1 else np.sqrt(span["coldest"] * span["hottest"])
    absorption, scattering, forward = (
        planck_mean(groups, opacity.wavelength, values, weight)
        for values in (opacity.absorption, opacity.scattering, opacity.scattering * opacity.asymmetry)
    )
    solver.set_groups(*groups)
    for name, means in (("absorption", absorption), ("scattering", scattering)):
        if means.any():
            solver.set_field(name, snapshot.density)
            solver.set_spectrum(name, means)
    if forward.any():
        asymmetry = np.divide(forward, scattering, out=np.zeros(count), where=scattering > 0)
        solver.set_field("asymmetry", np.full(len(snapshot.mass), 0.5))
        solver.set_spectrum("asymmetry", 2 * asymmetry.clip(-0.999, 0.999))
    return {**wavelength_limits(*groups), "absorption": absorption, "scattering": scattering}


def _set_colors(solver: Solver, stars: Stars, background: float) -> None:
    if len(stars.temperature):
        colors, which = np.unique(stars.temperature, return_inverse=True)
        solver.set_spectrum("point_sources", np.array([solver.planck_shares(color) for color in colors])[which])
    if background:
        solver.set_spectrum("background_intensity", solver.planck_shares(background))


def _budget(solver: Solver) -> dict[str, Array]:
    return {name: np.array(solver.number(name)) for name in UNITS["budget"]}


def _step_at_own_temperature(solver: Solver, snapshot: Snapshot, groups: dict[str, Array], hottest: float) -> None:
    size = np.ptp(snapshot.position, axis=0).max() + snapshot.spacing.max()
    opacity = (groups["absorption"] + groups["scattering"]).max()
    dt = _LONG * size / LIGHT_SPEED * (1 + opacity * snapshot.density.max() * size)
    # Light can bring a particle no more than a black body of the highest T would.
    warmed = RADIATION_CONSTANT * hottest**3 * (1 + LIGHT_SPEED * dt / snapshot.spacing)
    solver.set_field("heat_capacity", _LONG * warmed)
    solver.step(dt)
    # The tolerance is relative to the emission, which in a star is far more than the light that leaves.
    if imbalance(_budget(solver)) > 1e-3:
        solver.set(tolerance=1e-3 * _TOLERANCE)
        solver.step(dt)


def _warnings(snapshot: Snapshot, solver: Solver, budget: dict[str, Array]) -> list[str]:
    warnings = []
    if (depth := solver.number("surface_depth")) > 1:
        warnings.append(
            f"the photosphere is unresolved: a particle at the surface is {depth:.3g} free paths deep, "
            "so the temperatures there, and the images and spectra, are rough"
        )
    if imbalance(budget) > 0.01:
        warnings.append("the budget does not balance, so do not trust the deposition")
    # No run that voray is meant for weighs less than a small asteroid.
    if snapshot.mass.sum() < 1e15:
        warnings.append(f"the gas weighs {snapshot.mass.sum():.3g} g; check --length-unit and --mass-unit")
    return warnings


def run(
    snapshot: Snapshot | str | os.PathLike[str],
    opacity: float | str | os.PathLike[str],
    *,
    dust_to_gas: float | str | None = None,
    luminosity: Values | None = None,
    star_temperature: Values | None = None,
    background: float | str | None = None,
    keep_temperature: bool = False,
    mu: float | str | None = None,
    inclination: Values = (60, 0, 90),
    azimuth: float | str = 0,
    pixels: int = 256,
    width: float | str | None = None,
    distance: float | str | None = None,
    wavelength: float | str | None = None,
    groups: int | None = None,
    angular_level: int = 1,
    scheme: str = "monotone",
    threads: int = 0,
    progress: Callable[[str], object] | None = None,
) -> Result:
    """Brings a snapshot to radiative equilibrium with its stars, or finds the light of its own temperatures.

    The arguments are the flags of ``voray run``. ``progress`` is called with lines of text, so `print` will do.
    """
    say = progress or (lambda _: None)
    matter = read_opacity(opacity, dust_to_gas)
    camera = _camera(inclination, azimuth, pixels, width, distance)
    outside = 0.0 if background is None else quantity("--background", background, "K")
    wanted = None if wavelength is None else quantity("--wavelength", wavelength, "um")
    if scheme not in SCHEMES or (scheme == "meshless" and matter.asymmetry.any()):
        raise InvalidInputError(f"--scheme is {scheme!r}; expected monotone, default, or meshless if g is 0")
    options: dict[str, Any] = {
        "scheme": scheme,
        "angular_level": _whole("--angular-level", angular_level, 1, 7),
        "threads": _whole("--threads", threads, 0, 1024),
        "background_intensity": STEFAN * outside**4 / np.pi,
        "tolerance": _TOLERANCE,
    }
    gas = snapshot if isinstance(snapshot, Snapshot) else read_snapshot(snapshot)
    notes, is_gray = list(gas.notes), len(matter.wavelength) == 1
    stars = shining_stars(gas, luminosity, star_temperature, notes)
    is_kept = keeps_temperature(gas, bool(len(stars.position) or outside), keep_temperature or mu is not None)
    if is_kept and not keep_temperature:
        notes.append(
            "the gas shines at its own temperatures; --luminosity alone would find its equilibrium with a star"
        )
    if groups is None and is_gray and wanted is None and len(gas.mass) > _MOST_FOR_A_SPECTRUM:
        groups = 1
        notes.append(f"so many particles get no spectrum unless it is asked for, by --groups {GROUPS}")
    count = GROUPS if groups is None else _whole("--groups", groups, 1 if wanted is None else 3, 4096)
    temperature = own_temperature(gas, mu) if is_kept else None

    stage = "gray"

    def report(step: Progress) -> None:
        say(f"{stage}: {step.message}")

    with Solver(3, light_speed=LIGHT_SPEED, radiation_constant=RADIATION_CONSTANT, **options) as solver:
        solver.set_progress(report)
        _set_matter(solver, gas, stars)
        if temperature is None:
            temperature = _gray_equilibrium(solver, gas, matter, stars, outside)
        others = [*stars.temperature.tolist(), *[outside] * bool(outside)]
        span = _range(temperature, others + (_photosphere(gas, matter, temperature) if is_kept else []), wanted)
        if is_gray and count == 1 and not is_kept:
            means = {"absorption": matter.absorption, "scattering": matter.scattering}
            bands = {**wavelength_limits(*solver.groups()[:2]), **means}
        else:
            stage = f"{count} groups" if count > 1 else "one group"
            bands = _set_groups(solver, gas, matter, count, span)
            _set_colors(solver, stars, outside)
            solver.set_field("temperature", temperature)
            if is_kept:
                _step_at_own_temperature(solver, gas, bands, span["hottest"])
            else:
                solver.step(STEADY)
                temperature = solver.field("new_temperature")
        solver.set_progress(None)
        say("optical depths")

        rows = np.arange(len(gas.mass)) if gas.rows is None else gas.rows
        particles: dict[str, Any] = {"row": rows, "position": gas.position, "h": gas.h, "mass": gas.mass}
        particles.update(density=gas.density, temperature=temperature)
        for name in _OUTPUTS:
            if len(stars.position) or name != "star_depth":
                particles[name] = solver.field(name).reshape(len(rows), -1) if "depth" in name else solver.field(name)
        budget = _budget(solver)
        about = {
            "voray_version": library.voray_version().decode(),
            "snapshot": gas.name,
            "opacity": matter.description,
            "temperatures": "kept" if is_kept else "radiative equilibrium",
            "scheme": "monotone" if solver.number("monotone") else "meshless",
            **{name: int(solver.number(name)) for name in ("directions", "iterations")},
            "surface_depth": solver.number("surface_depth"),
            "notes": "\n".join(notes),
            "warnings": "\n".join(_warnings(gas, solver, budget)),
        }
        return Result(particles, dict(vars(stars)), bands, observe(solver, gas, stars, camera, say), budget, about)
