"""Constants in cgs, and units as people spell them."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings

import numpy as np
from numpy.typing import NDArray

from .._errors import InvalidInputError

Array = NDArray[np.float64]

LIGHT_SPEED = 2.99792458e10
BOLTZMANN = 1.380649e-16
STEFAN = 5.670374419e-5
RADIATION_CONSTANT = 4 * STEFAN / LIGHT_SPEED
GRAVITATION = 6.6743e-8
HYDROGEN_MASS = 1.6735e-24
AU = 1.495978707e13
PARSEC = 3.0856775814913674e18
MICRON = 1e-4
JANSKY = 1e-23
SOLAR_MASS = 1.98841e33
SOLAR_RADIUS = 6.957e10
SOLAR_LUMINOSITY = 3.828e33
SOLAR_TEMPERATURE = 5772.0

# Beyond this, a flag's fourth power may overflow.
_LARGEST = 1e60
_NAMES = {name.lower(): name for name in "AU Mpc kpc pc km cm m um nm kg g K W erg s deg rad".split()}
_NAMES.update(cc="cm3", ergs="erg", micron="um", microns="um", kelvin="K", parsec="pc", degrees="deg")
_SOLAR = re.compile(r"(?i)\b([mlr])[_ ]?(?:sun|solar|sol|odot|☉|⊙)|\bsolar[_ ]?([mlr])[a-z]*")
_OF_SUN = {"m": "solMass", "l": "solLum", "r": "solRad"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)?\s*\*?\s*([^\d.,].*)?")


def factor(unit: str, wanted: str) -> float | None:
    """How many of ``wanted`` make one ``unit``, or None if that is no unit of the same kind."""
    from astropy import units

    text = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("−", "-").replace("·", " ")
    text = _SOLAR.sub(lambda match: _OF_SUN[(match[1] or match[2]).lower()], re.sub(r"[\\{}$]", "", text))
    text = re.sub(r"[A-Za-z]+", lambda match: _NAMES.get(match[0].lower(), match[0]), text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return float(units.Unit(text).to(wanted))
        except (ValueError, TypeError):
            return None


def quantity(flag: str, value: float | str, unit: str, *, positive: bool = True) -> float:
    """A flag's value in ``unit``, which is also that of a bare number. Text such as ``"2 pc"`` brings its own."""
    if hasattr(value, "unit") or isinstance(value, str):
        match = _QUANTITY.fullmatch(str(value).strip().replace("−", "-"))
        scale = None if not match or not match[0] else factor(match[2], unit) if match[2] else 1.0
        number = scale * float((match[1] or "1").lower().replace("d", "e")) if match and scale else math.nan
    else:
        number = float(value)
    if not math.isfinite(number) or (positive and number <= 0):
        expected = "a number" + " above 0" * positive + f", in {unit} or with its unit" * bool(unit)
        raise InvalidInputError(f"{flag} is {value!r}; expected {expected}")
    if number and not 1 / _LARGEST <= abs(number) <= _LARGEST:
        raise InvalidInputError(f"{flag} is {value!r}; expected a size from {1 / _LARGEST:g} to {_LARGEST:g}")
    return number


def length_unit_for(length: float) -> tuple[str, float]:
    """The name and size of the unit in which an astronomer would give this length."""
    named = [("Mpc", 1e6 * PARSEC, 1), ("kpc", 1e3 * PARSEC, 1), ("pc", PARSEC, 0.05), ("au", AU, 1)]
    named += [("Rsun", SOLAR_RADIUS, 0.1), ("km", 1e5, 1)]
    return next(((name, size) for name, size, least in named if length >= least * size), ("cm", 1.0))


def erg_per_second(luminosities: Array) -> Array:
    """Luminosities that came without a unit. They are in L☉, unless one is more than any galaxy has."""
    return luminosities if luminosities.max(initial=0) > 1e20 else luminosities * SOLAR_LUMINOSITY
