"""A matrix of temperatures in a CSV file, as spreadsheets and the makers' programs save it."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from ...frame import Frame
from ...util.textfile import read_text
from ..values import ValueReader
from . import FormatError
from .base import ThermalFile, check_shape

_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(?:[°º\ufffd]?\s?[CFK])?")
_SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#nv", "#wert!"}
_EMPTY = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "inf", "-inf", *_SHEET_ERRORS}
_UNIT_NAMES = {
    "fahrenheit": r"[°º\ufffd]\s?F\b|\(F\)|(?i:fahrenheit|\bdeg\.? ?F\b|\bunits?\W+F\b)",
    "celsius": r"[°º\ufffd]\s?C\b|\(C\)|(?i:celsius|\bdeg\.? ?C\b|\bunits?\W+C\b)",
    "kelvin": r"\(K\)|(?i:\bkelvin|\bunits?\W+K\b)",
}

_Row = tuple[int, list[str]]
"""A line's number and its cells."""


class CsvFile(ThermalFile):
    """Titles above the matrix, notes below it, and a row or column of labels or indices are left out."""

    codec = "csv"

    def __init__(self, name: str, values: ValueReader) -> None:
        super().__init__(name)
        self._values = values

    def frames(self, first: int = 0) -> Iterator[Frame]:
        # Windows programs write the degree sign in their own code page.
        lines = read_text(self.name, errors="replace").replace("\u2212", "-").split("\n")
        rows = _matrix_rows(_split(lines))
        matrix = _without_indices(_numbers(rows))
        if min(matrix.shape) < 2:
            raise FormatError("it has a single row or column of numbers, and a picture needs a matrix")
        check_shape(len(matrix), matrix.shape[1], self.name)
        if self._values.unit is None:
            self._values.unit = _declared_unit("\n".join(lines[: rows[0][0] + 1]))
        yield self._values.frame(matrix, "CSV matrix")


def _split(lines: list[str]) -> list[_Row]:
    # A title may hold any mark, so the longest line tells. Commas come last, as they may be decimal.
    longest = max(lines, key=lambda line: sum(map(str.isdigit, line[:400])))
    delimiter = next((mark for mark in "\t;|" if mark in longest.strip()), None)
    if delimiter is None:
        spaced = longest.split()
        delimiter = " " if len(spaced) > 1 and all(map(_NUMBER.fullmatch, spaced)) and ", " not in longest else ","
    try:
        cells = [line.split() for line in lines] if delimiter == " " else list(_parsed(lines, delimiter))
    except csv.Error:
        raise FormatError("it is not a CSV file") from None
    rows = [(number, [cell.strip().lstrip("'") for cell in row]) for number, row in enumerate(cells, 1)]
    return [(number, row) for number, row in rows if any(row) and not _is_comment(row)]


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors start with the same mark, but have numbers beside them."""
    return row[0].partition(" ")[0] == "#" or (row[0].startswith("#") and not any(map(_NUMBER.fullmatch, row[1:])))


def _parsed(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    """Each line alone, so that a stray quotation mark cannot swallow the rest."""
    for line in lines:
        yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in _EMPTY


def _matrix_rows(rows: list[_Row]) -> list[_Row]:
    """From the first to the last row that is mostly numbers."""
    counts = [sum(1 for cell in row if cell and _is_value(cell)) for _, row in rows]
    widest = max(counts, default=0)
    if widest < 2:
        raise FormatError("it holds no matrix of numbers")
    full = [index for index, count in enumerate(counts) if 2 * count > widest]
    first = full[0]
    last = full[-1]
    # Rows of few readings belong to it too, as does a last row that was cut.
    while first and len(rows[first - 1][1]) >= widest and all(map(_is_value, rows[first - 1][1])):
        first -= 1
    while last + 1 < len(rows) and all(map(_is_value, rows[last + 1][1])):
        last += 1
    return rows[first : last + 1]


def _numbers(rows: list[_Row]) -> np.ndarray:
    labelled = [not _is_value(row[0]) for _, row in rows]
    # FLIR's programs write "Frame 1" before the first row and nothing before the others.
    has_labels = all(labelled) or (labelled[0] and not any(row[0] for _, row in rows[1:]))
    width = max(max(index for index, cell in enumerate(row) if cell) for _, row in rows) + 1
    for line, row in rows:
        if len(row) < width:
            raise FormatError(f"line {line} has {len(row)} cells, where others have {width}")
    matrix = np.full((len(rows), width), np.nan)
    for values, (line, row) in zip(matrix, rows, strict=True):
        for column in range(has_labels, width):
            if found := _NUMBER.fullmatch(row[column]):
                values[column] = float(found[1].replace(",", "."))
            elif row[column].lower() not in _EMPTY:
                raise FormatError(f"line {line} has {row[column][:20]!r} where a number should be")
    blank = [not any(row[column] for _, row in rows) for column in range(width)]
    return matrix[:, max(has_labels, blank.index(False)) :]


def _without_indices(matrix: np.ndarray) -> np.ndarray:
    def counts_up(values: np.ndarray) -> bool:
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    if counts_up(matrix[0]) or counts_up(matrix[0, 1:]):
        matrix = matrix[1:]
    return matrix[:, 1:] if counts_up(matrix[:, 0]) else matrix


def _declared_unit(text: str) -> str | None:
    """The unit that the title or the first cells name, if they name just one."""
    found = [unit for unit, pattern in _UNIT_NAMES.items() if re.search(pattern, text)]
    return found[0] if len(found) == 1 else None
