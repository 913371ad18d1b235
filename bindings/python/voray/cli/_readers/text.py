"""Text files as editors, spreadsheets and Fortran save them: their lines, cells and numbers."""

from __future__ import annotations

import codecs
import csv
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..._errors import FileError, InvalidInputError
from .._units import Array

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_PLAIN = {"−‐‑‒–": "-", "\ufeff\u200b\x1a": "", "“”": '"'}
# A spreadsheet's error begins as a comment does, and must not hide its row.
_FAULT = r"#(?:N/A|[A-Z/0]+[!?])|##+[,;\t] ?-?\d"
_COMMENT = re.compile(rf"""\s*"?(?!{_FAULT})(?:[#!%]+|//|;+(?=\s*[^\W\d]|\s*[-=][-=]))""")
_EMPTY = re.compile(r"""[\s,;|"=+:-]*|\s*```.*""")
_REMARK = re.compile(r"(?<=[\d.])(?: *#| +!).*")

_EXPONENT = r"(?:[eEdD][-+]?\d+|[-+]\d{3})?"
_GROUPED = r"[1-9]\d{0,2}(?:G\d{3})+"
_FORM = rf"[-+]?(?:(?:\d+|{_GROUPED})(?:P\d+|\.)?|P\d+){_EXPONENT}"
_WITH_POINT = re.compile(_FORM.replace("G", "[, '’]").replace("P", r"\."))
_WITH_COMMA = re.compile(_FORM.replace("G", "[. '’]").replace("P", ","))
_BARE_EXPONENT = re.compile(r"[dD]|(?<=[\d.])(?=[-+])")


def _decoded(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # Without a mark, UTF-16 shows by the zero in each Latin letter.
    for name, half in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[0:400:2])):
        if encoding is None and 0.8 * len(half) < half.count(0) > 0 and data[:400].count(0) < 1.1 * len(half):
            encoding = name
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if data.startswith(b"PK\3\4"):
        raise InvalidInputError(f"{path} is a workbook or an archive; save the table as CSV")
    if "\0" in text:
        raise InvalidInputError(f"{path} is neither text nor a format that voray knows")
    return text


def is_number(cell: str) -> bool:
    """Whether a cell is a number, by either decimal mark."""
    return bool(_WITH_POINT.fullmatch(cell) or _WITH_COMMA.fullmatch(cell))


def uncommented(line: str) -> str | None:
    """What a comment line says, or None for any other line."""
    match = _COMMENT.match(line)
    return line[match.end() :] if match else None


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if '"' in line:
        line = line.strip().replace("\t", " ") if separator == SPACES else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        line = _REMARK.sub("", line) if "#" in line or "!" in line else line
        cells = line.split(None if separator == SPACES else separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class Text:
    """A file's lines that are not empty, with their numbers from 1."""

    def __init__(self, path: Path) -> None:
        try:
            data = path.read_bytes()
            data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        except (OSError, EOFError, zlib.error) as cause:
            raise FileError(f"cannot read {path}: {getattr(cause, 'strerror', None) or cause}") from cause
        text = unicodedata.normalize("NFKC", _decoded(path, data)).replace("\r\n", "\n").replace("\r", "\n")
        for characters, plain in _PLAIN.items():
            for character in characters:
                text = text.replace(character, plain)
        self.path = path
        self.lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not _EMPTY.fullmatch(line)]
        self.separators: tuple[str, ...] = SEPARATORS
        if self.lines and (match := re.match(r'(?i)\s*"?sep=([^"])', self.lines[0][1])):
            self.separators = (match[1], *SEPARATORS)
            del self.lines[0]
        if not self.lines:
            raise InvalidInputError(f"{path} is empty")

    def error(self, line: int, cause: str) -> InvalidInputError:
        """A refusal that names a line."""
        return InvalidInputError(f"{self.path}, line {line}: {cause}")

    def records(self, after: int, separator: str) -> Iterator[tuple[int, list[str]]]:
        """The rows below a line, each with its line's number. A quoted cell may run over several lines."""
        lines = (pair for pair in self.lines if pair[0] > after)
        for number, line in lines:
            if _COMMENT.match(line):
                continue
            quotes = line.count('"')
            if quotes % 2 and re.search(rf'(^|{re.escape(separator)})\s*"', line):
                parts = [line]
                while quotes % 2:
                    if (rest := next(lines, None)) is None:
                        raise self.error(number, "a quote opens, and never closes")
                    parts.append(rest[1])
                    quotes += rest[1].count('"')
                line = " ".join(parts)
            try:
                yield number, split(line, separator)
            except csv.Error as cause:
                raise self.error(number, str(cause)) from None

    def numbers(self, lines: Sequence[int], columns: dict[str, list[str]]) -> dict[str, Array]:
        """Columns of cells as finite numbers. They must share one decimal mark."""
        try:
            values = {name: np.array(cells, dtype=np.float64) for name, cells in columns.items()}
        except ValueError:
            point, grouping = self._marks(lines, columns)
            plain = str.maketrans(point, ".", grouping + " '’")
            values = {
                name: np.array([_BARE_EXPONENT.sub("e", cell.translate(plain), 1) for cell in cells], np.float64)
                for name, cells in columns.items()
            }
        for name, column in values.items():
            for row in np.flatnonzero(~np.isfinite(column))[:1]:
                raise self.error(lines[row], f"{name} is {columns[name][row]!r}; expected a finite number")
        return values

    def _marks(self, lines: Sequence[int], columns: dict[str, list[str]]) -> tuple[str, str]:
        """The decimal mark, and the one between thousands."""
        # The first cell that has a comma, has a point, has both, or can be read by only one of the marks.
        first: dict[str, tuple[int, str]] = {}
        for line, cells in zip(lines, zip(*columns.values())):
            for name, cell in zip(columns, cells):
                by_point, by_comma = _WITH_POINT.fullmatch(cell), _WITH_COMMA.fullmatch(cell)
                if not by_point and not by_comma:
                    raise self.error(line, f"{name} is {repr(cell[:40]) if cell else 'empty'}; expected a number")
                if marks := "," * ("," in cell) + "." * ("." in cell):
                    first.setdefault(marks, (line, cell))
                if not (by_point and by_comma):
                    first.setdefault("point" if by_point else "comma", (line, cell))
        for pair in [("point", "comma")] + [(".", ",")] * (",." not in first):
            if all(kind in first for kind in pair):
                (earlier, one), (later, other) = sorted(first[kind] for kind in pair)
                raise self.error(later, f"{other!r} has another decimal mark than {one!r} on line {earlier}")
        if "," in first and "comma" not in first and "point" not in first:
            line, cell = first[","]
            raise self.error(line, f"the comma of {cell!r} may mark decimals or thousands; write it with a point")
        return (",", ".") if "comma" in first else (".", ",")
