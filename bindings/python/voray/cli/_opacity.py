"""Opacity per gram of gas, from a number, a table by wavelength, or a dust law."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InvalidInputError
from ._readers.columns import Column, Table, read_columns
from ._readers.text import SPACES, Text, is_number, split, uncommented
from ._units import LIGHT_SPEED, MICRON, Array, quantity

DUST_TO_GAS = 0.01

_COLUMNS = {
    "wavelength": Column(("wavelength", "lambda", "lam", "wav", "wave", "λ"), "um"),
    "absorption": Column(("kappa_abs", "kabs", "k_abs", "absorption", "κ_abs", "kappa", "opacity", "κ"), "cm2/g"),
    "scattering": Column(("kappa_sca", "kappa_scat", "ksca", "kscat", "k_sca", "scattering", "κ_sca"), "cm2/g", False),
    "asymmetry": Column(("g", "g_asymmetry", "asymmetry", "g_sca", "gsca"), "", False),
}
# A whole number alone on its line, but for a remark.
_COUNT = re.compile(r'[\s"]*(\d+)(?:[\s,;"]*|\s*[#!].*|\s+[^-+\d\s.,;"].*)')
_LAW = re.compile(r"(?i)(?:beckwith|dust)(?::(.*))?")


class Opacity(NamedTuple):
    """In cm² per gram of gas, at wavelengths in µm. A gray one has one wavelength."""

    description: str
    wavelength: Array
    absorption: Array
    scattering: Array
    asymmetry: Array


def _absorbing(description: str, wavelength: Array, absorption: Array) -> Opacity:
    return Opacity(description, wavelength, absorption, np.zeros_like(absorption), np.zeros_like(absorption))


def _beckwith(beta: float, dust_to_gas: float) -> Opacity:
    """κ = 0.1 (ν/10¹² Hz)^β cm²/g of Beckwith et al. (1990), which is for a hundredth of the mass in dust."""
    if not 0 <= beta <= 4:
        raise InvalidInputError(f"--opacity has the index {beta:g}; expected one from 0 to 4")
    wavelength = np.array([0.1, 1e7])
    absorption = 0.1 * (LIGHT_SPEED / (wavelength * MICRON) / 1e12) ** beta * dust_to_gas / DUST_TO_GAS
    description = f"Beckwith et al. (1990) with beta = {beta:g}, dust-to-gas ratio {dust_to_gas:g}"
    return _absorbing(description, wavelength, absorption)


def _unnamed_columns(text: Text, after: int, width: int | None) -> Table:
    """Rows of a wavelength, the absorption, and perhaps the scattering and g. Titles above them are passed over."""
    for first, line in text.lines:
        ways = ((mark, split(line, mark)) for mark in (*text.separators[:-2], SPACES, ","))
        found = next((way for way in ways if 1 < len(way[1]) <= 2 * sum(map(is_number, way[1]))), None)
        if first > after and found and uncommented(line) is None:
            break
    else:
        raise InvalidInputError(f"{text.path} has no rows of a wavelength and an opacity")
    rows, count = list(text.records(first - 1, found[0])), len(found[1])
    if not (width or 2) <= count <= 4:
        expected = f"{width} in format {width - 1}" if width else "2 to 4: wavelength, absorption, scattering and g"
        raise text.error(first, f"{count} values; expected {expected}")
    for number, cells in rows:
        if len(cells) != count:
            raise text.error(number, f"{len(cells)} values, where line {first} has {count}")
    lines = [number for number, _ in rows]
    columns = {name: [cells[at] for _, cells in rows] for at, name in zip(range(width or count), _COLUMNS)}
    return Table(lines, text.numbers(lines, columns), {})


def _dustkappa(text: Text) -> Table | None:
    """RADMC-3D's and optool's form: the format's number, the number of rows, and the rows."""
    lines = [pair for pair in text.lines if uncommented(pair[1]) is None]
    counts = [(number, int(match[1])) for number, line in lines[:10] if (match := _COUNT.fullmatch(line))]
    if len(counts) < 2:
        return None
    if len(counts) > 2:
        raise text.error(counts[2][0], "a third count, as in a dustkapscatmat file; expected a dustkappa file")
    (format_line, form), (count_line, count) = counts
    if form not in (1, 2, 3):
        raise text.error(format_line, f"the format is {form}; expected 1, 2 or 3")
    table = _unnamed_columns(text, count_line, form + 1)
    if len(table.lines) != count:
        raise text.error(count_line, f"{count} wavelengths are announced, and {len(table.lines)} follow")
    return table


def _table(path: Path, dust_to_gas: float) -> Opacity:
    text = Text(path)
    table = _dustkappa(text) or read_columns(text, _COLUMNS) or _unnamed_columns(text, 0, None)
    wavelength, absorption, scattering, g = (table.columns.get(name, np.zeros(len(table.lines))) for name in _COLUMNS)
    steps = np.diff(wavelength, prepend=wavelength[0]) * np.sign(wavelength[-1] - wavelength[0])
    for name, values, wrong, expected in (
        ("wavelength", wavelength, wavelength <= 0, "a number above 0"),
        ("wavelength", wavelength, steps < 0, "them all to rise or all to fall"),
        ("absorption", absorption, absorption < 0, "0 or more"),
        ("scattering", scattering, scattering < 0, "0 or more"),
        ("asymmetry", g, np.abs(g) > 1, "a number from -1 to 1"),
    ):
        for row in np.flatnonzero(wrong)[:1]:
            raise text.error(table.lines[row], f"the {name} is {values[row]:g}; expected {expected}")
    if len(wavelength) < 2 or not absorption.any():
        raise InvalidInputError(f"{path} needs two wavelengths or more, and some absorption")
    description = f"{path.name}, dust-to-gas ratio {dust_to_gas:g}"
    # Large grains' g is printed as 1, which the phase function cannot take.
    return Opacity(description, wavelength, absorption * dust_to_gas, scattering * dust_to_gas, g.clip(-0.999, 0.999))


def read_opacity(opacity: float | str | os.PathLike[str], dust_to_gas: float | str | None) -> Opacity:
    """What ``--opacity`` and ``--dust-to-gas`` stand for."""
    ratio = DUST_TO_GAS if dust_to_gas is None else quantity("--dust-to-gas", dust_to_gas, "")
    if isinstance(opacity, str) and (law := _LAW.fullmatch(opacity)) and not os.path.isfile(opacity):
        return _beckwith(quantity("the index of --opacity", law[1] or 1, "", positive=False), ratio)
    if isinstance(opacity, os.PathLike) or (
        isinstance(opacity, str) and not is_number(opacity) and os.path.exists(opacity)
    ):
        return _table(Path(opacity), ratio)
    try:
        gray = quantity("--opacity", opacity, "cm2/g")
    except InvalidInputError:
        expected = "a number of cm2/g above 0, a file that exists, or beckwith"
        raise InvalidInputError(f"--opacity is {opacity!r}; expected {expected}") from None
    if dust_to_gas is not None:
        raise InvalidInputError("--dust-to-gas is for a table or a law; a number for --opacity is per gram of gas")
    return _absorbing(f"{gray:g} cm2/g, gray", np.ones(1), np.full(1, gray))
