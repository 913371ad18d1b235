"""What lights a snapshot: its stars, completed by the flags, or its own heat."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Union

import numpy as np

from .._errors import InvalidInputError
from ._snapshot import Snapshot, Stars
from ._units import BOLTZMANN, HYDROGEN_MASS, SOLAR_TEMPERATURE, Array, erg_per_second, quantity

Values = Union[float, str, Sequence[Union[float, str]], Array]


def listed(values: Values) -> list[float | str]:
    """A flag's values, from one, a sequence, or text with commas."""
    if isinstance(values, str):
        return [*values.split(",")]
    return [*values] if np.ndim(values) else [values]  # type: ignore[misc, list-item]


def _for_each(flag: str, values: list[float], count: int) -> Array:
    if len(values) not in (1, count):
        raise InvalidInputError(
            f"{flag} has {len(values)} values; expected one, or one for each star, which is {count}"
        )
    if min(values) < 0:
        raise InvalidInputError(f"{flag} has a negative value; expected 0 or more")
    return np.full(count, values, dtype=np.float64)


def _luminosity(value: float | str) -> float:
    try:
        bare = float(str(value).lower().replace("d", "e"))
    except ValueError:
        bare = np.nan
    if np.isfinite(bare):
        return float(erg_per_second(np.array(quantity("--luminosity", bare, "", positive=False))))
    try:
        return quantity("--luminosity", value, "erg/s", positive=False)
    except InvalidInputError:
        raise InvalidInputError(f"--luminosity is {value!r}; expected one such as 2Lsun or 3.9e33erg/s") from None


def middle_of(snapshot: Snapshot) -> Array:
    """The origin if the gas surrounds it, and otherwise the centre of mass."""
    centre = np.average(snapshot.position, axis=0, weights=snapshot.mass)
    spread = np.median(np.linalg.norm(snapshot.position - centre, axis=1))
    return np.zeros(3) if np.linalg.norm(centre) < 0.2 * spread else np.asarray(centre)


def shining_stars(snapshot: Snapshot, luminosity: Values | None, temperature: Values | None, notes: list[str]) -> Stars:
    """The stars that give light. A luminosity for a snapshot without stars makes one, in its middle."""
    position, power, color = vars(snapshot.stars).values()
    if luminosity is not None:
        if not len(position):
            position, color = middle_of(snapshot)[np.newaxis], np.zeros(1)
            where = "centre of mass" if position.any() else "origin"
            notes.append(f"the snapshot has no stars, so one is put at the {where}; --stars places others")
        power = _for_each("--luminosity", [_luminosity(value) for value in listed(luminosity)], len(position))
        if not power.any():
            notes.append("--luminosity leaves every star dark")
    if temperature is not None:
        given = [quantity("--star-temperature", value, "K") for value in listed(temperature)]
        color = _for_each("--star-temperature", given, len(position))
    lit = power > 0
    if lit.any() and not lit.all():
        notes.append(f"{(~lit).sum():,} of the {len(lit):,} stars have no luminosity, and stay dark")
    if not color[lit].all():
        notes.append(f"starlight is taken to be at {SOLAR_TEMPERATURE:g} K; --star-temperature gives another")
    return Stars(position[lit], power[lit], np.where(color > 0, color, SOLAR_TEMPERATURE)[lit])


def own_temperature(snapshot: Snapshot, mu: float | str | None) -> Array:
    """The snapshot's temperatures, or those of an ideal gas with its thermal energy."""
    if mu is not None and snapshot.energy is not None:
        return snapshot.energy * quantity("--mu", mu, "") * HYDROGEN_MASS / BOLTZMANN
    if snapshot.temperature is not None:
        return snapshot.temperature
    if snapshot.energy is not None:
        raise InvalidInputError(f"{snapshot.name} has energies and no temperatures; give the molecular weight by --mu")
    raise InvalidInputError(f"{snapshot.name} has no temperatures to keep; light it with --luminosity or --background")


def keeps_temperature(snapshot: Snapshot, is_lit: bool, is_asked: bool) -> bool:
    """Whether the gas shines by its own temperatures. That is the only choice where nothing else gives light."""
    if is_lit or is_asked:
        return is_asked
    if count := len(snapshot.stars.position):
        whose = "its star" if count == 1 else f"its {count:,} stars"
        raise InvalidInputError(
            f"{snapshot.name} has no luminosity for {whose}; give one by --luminosity, such as 1Lsun"
        )
    if snapshot.temperature is None:
        heat = ", or --mu to shine by its thermal energy" * (snapshot.energy is not None)
        raise InvalidInputError(
            f"{snapshot.name} has no stars; give a --luminosity above 0, --stars or --background{heat}"
        )
    return True
