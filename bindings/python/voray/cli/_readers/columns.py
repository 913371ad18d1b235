"""Finds a table's header among its titles and comments, and reads the columns that it names, with their units."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._units import Array, factor
from .text import SPACES, Text, is_number, split, uncommented

# A header is looked for in this many lines, so that a large file without one is refused quickly.
_PREAMBLE = 500
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[\[(](.*)[\])]|/(.+)| in (.+))")
_WORD_AND_UNIT = re.compile(r"(?:particle |smoothing )?[^\s\[(]+(?:\s*\[[^\]]*\]|\s*\([^)]*\))?", re.IGNORECASE)
_NO_UNIT = re.compile(r"(?i)-*|1|none")


class Column(NamedTuple):
    """A column that is looked for: its names, the best first, and the unit that it is wanted in."""

    names: tuple[str, ...]
    unit: str
    required: bool = True


class Table(NamedTuple):
    """Each row's line, the columns, and the factors by which those that named a unit were converted from it."""

    lines: list[int]
    columns: dict[str, Array]
    converted: dict[str, float]


class _Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]
    places: dict[str, int]
    units: dict[str, str]


def _recognize(cell: str, column: Column) -> tuple[int, str] | None:
    """Which of a column's names a header's cell has, and its unit: ``x [au]``, ``x (au)``, ``x/au`` or ``x_au``."""
    match = _NAME_AND_UNIT.fullmatch(cell)
    name, unit = (match[1], match[2] or match[3] or match[4] or "") if match else (cell, "")
    name = re.sub(r"[\s-]+", "_", name.strip("'"))
    for rank, known in enumerate(column.names):
        if name.lower() == known.lower():
            return 2 * rank + (name != known), unit.strip()
    for known in column.names if column.unit and not unit else ():
        if name.lower().startswith(known.lower() + "_"):
            suffix = name[len(known) + 1 :]
            for spelling in (suffix, re.sub("_(per_)?", "/", suffix)):
                if factor(spelling, column.unit):
                    return 2 * len(column.names), spelling
    return None


def _headers(text: Text, wanted: dict[str, Column]) -> Iterator[_Header]:
    """Each way to read each of the first lines as a header. Comments come last, and the lowest of them first."""
    lines = text.lines[:_PREAMBLE]
    comments = [(number, said) for number, line in lines if (said := uncommented(line)) is not None]
    for number, line in [pair for pair in lines if uncommented(pair[1]) is None] + comments[::-1]:
        if len(line) > 50_000 or not re.search(r"[^\W\deEdD]", line):
            continue
        ways = [(separator, split(line, separator)) for separator in text.separators if separator != SPACES]
        ways += [(SPACES, split(line, SPACES) if '"' in line else _WORD_AND_UNIT.findall(line))]
        ways += [(SPACES, re.split(r"\s{2,}", line.strip()))]
        for separator, cells in ways:
            places, units = {}, {}
            for name, column in wanted.items():
                found = sorted((*seen, at) for at, cell in enumerate(cells) if (seen := _recognize(cell, column)))
                if found:
                    _, units[name], places[name] = found[0]
            yield _Header(number, separator, cells, places, units)


def _fits(text: Text, header: _Header, separator: str) -> bool:
    """Whether one of the two rows below a header has a number in each of its columns, and no more cells."""
    below = [line for number, line in text.lines[: 2 * _PREAMBLE] if number > header.line and uncommented(line) is None]
    return any(
        len(cells) == len(header.cells) and all(is_number(cells[at]) for at in header.places.values())
        for cells in (split(line, separator) for line in below[:2])
    )


def _find_header(text: Text, wanted: dict[str, Column]) -> _Header | None:
    required = [name for name, column in wanted.items() if column.required]
    headers = [header for header in _headers(text, wanted) if header.places]
    whole = [header for header in headers if all(name in header.places for name in required)]
    for header in whole:
        # A header in a comment is often typed with another separator than the rows have.
        for separator in (header.separator, *text.separators):
            if _fits(text, header, separator):
                return header._replace(separator=separator)
    if whole:
        return whole[0]
    best = max(headers, key=lambda header: len(header.places), default=None)
    if best and len(best.places) > 1:
        missing = next(name for name in required if name not in best.places)
        raise text.error(best.line, f"no column is named {missing}; expected {', '.join(required)}")
    return None


def _row_of_units(text: Text, header: _Header, wanted: dict[str, Column]) -> tuple[int, dict[str, str]] | None:
    """The line below the header and its units, if it has units. They may be in a comment."""
    number, line = next((pair for pair in text.lines if pair[0] > header.line), (0, ""))
    said = uncommented(line)
    line = line if said is None else said
    cells = split(line, header.separator)
    if header.separator == SPACES and len(bracketed := re.findall(r"\[[^\]]*\]|\([^)]*\)|\S+", line)) < len(cells):
        cells = bracketed
    units = {name: "".join(cells[at : at + 1]).strip("[]() ") for name, at in header.places.items()}
    if not cells or any(is_number(unit) and wanted[name].unit for name, unit in units.items()):
        return None
    if said is not None and not any(unit and factor(unit, wanted[name].unit) for name, unit in units.items()):
        return None
    if header.separator == SPACES and len(cells) != len(header.cells):
        raise text.error(number, f"{len(cells)} units for {len(header.cells)} columns; write - where there is none")
    return number, units


def _factors(text: Text, wanted: dict[str, Column], rows: Sequence[tuple[int, dict[str, str]]]) -> dict[str, float]:
    factors: dict[str, float] = {}
    for line, units in rows:
        for name, unit in units.items():
            if not wanted[name].unit or _NO_UNIT.fullmatch(unit) or unit.lower().startswith("code"):
                continue
            scale = 1.0 if unit.lower() == "cgs" else factor(unit, wanted[name].unit)
            if scale is None:
                raise text.error(line, f"the unit of {name} is {unit!r}; expected one such as {wanted[name].unit}")
            if factors.setdefault(name, scale) != scale:
                raise text.error(line, f"the unit of {name} is {unit!r}, and the header gives another")
    return factors


def read_columns(text: Text, wanted: dict[str, Column]) -> Table | None:
    """The wanted columns of a table, or None if no line names them. One that is not required may be absent or empty."""
    header = _find_header(text, wanted)
    if header is None:
        return None
    for name, at in header.places.items():
        if header.cells.count(header.cells[at]) > 1:
            raise text.error(header.line, f"two columns are named {header.cells[at]}, so {name} is ambiguous")
    units = [(header.line, header.units)] + [row for row in [_row_of_units(text, header, wanted)] if row]
    factors = _factors(text, wanted, units)

    lines: list[int] = []
    cells: dict[str, list[str]] = {name: [] for name in header.places}
    width = len(header.cells)
    for line, row in text.records(units[-1][0], header.separator):
        if row == header.cells:
            continue
        # Only a separator can show which cell is empty.
        if len(row) > width or (len(row) < width and header.separator == SPACES):
            hint = "; a number with a decimal comma needs quotes, or ; between cells" * (header.separator == ",")
            raise text.error(line, f"{len(row)} values for the {width} columns of line {header.line}{hint}")
        row += [""] * (width - len(row))
        lines.append(line)
        for name, at in header.places.items():
            cells[name].append(row[at])
    if not lines:
        raise text.error(header.line, "the header has no rows below it")
    values = text.numbers(
        lines, {name: column for name, column in cells.items() if wanted[name].required or any(column)}
    )
    return Table(lines, {name: column * factors.get(name, 1) for name, column in values.items()}, factors)
