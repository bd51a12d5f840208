"""Jobs as the rows of a CSV file."""

import re
from collections.abc import Iterator
from typing import Any

from ...errors import InputError, suggestion
from ...settings.job import JobSettings
from ...textfile import read_rows

_SOURCE = re.compile(r"sources?_?\d*")
_NESTED = re.compile(r"(set|offset)\.[^.]+|plugins\.[^.]+\.[^.]+")
_PLAIN = ["name", "version", *(key for key in JobSettings.model_fields if key != "plugins")]
_NUMBERS = ("crf", "duration", "rate", "offset", "set", "plugins")
# "1,500" could be a thousand and a half, so it is left for the settings to refuse.
_DECIMAL_COMMA = re.compile(r"(?![-+]?[1-9]\d{0,2},\d{3}$)[-+]?\d+,\d+")
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
_WORDS = ("mode", "end")


def sheet_jobs(path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The header is the first row that has a column of sources; any rows above it are a title."""
    rows = read_rows(path)
    start = next((index for index, (_, row) in enumerate(rows) if any(map(_is_source_column, row))), None)
    if start is None:
        raise InputError(f"{path} needs a header row with the columns source1, source2 and output.")
    header = [_column(cell, path) for cell in rows[start][1]]
    if twice := next(
        (key for key in header if key not in ("", "sources", "output", "notes") and header.count(key) > 1), None
    ):
        raise InputError(f"{path} has two columns '{twice}'.")
    places = sorted(range(len(header)), key=lambda index: _number_in(rows[start][1][index]))
    for line, row in rows[start + 1 :]:
        if stray := next((cell for index, cell in enumerate(row) if cell and not any(header[index : index + 1])), None):
            raise InputError(f"Line {line} of {path} has '{stray}' under no heading.")
        if row != rows[start][1]:  # sheets that were joined repeat their header
            cells = [(header[index], row[index]) for index in places if index < len(row) and row[index]]
            yield f"line {line}", _values(cells, f"Line {line} of {path}")


def _plain(cell: str) -> str:
    first, dot, rest = cell.partition(".")
    return re.sub(r"[\s-]+", "_", first.strip("- ").lower()) + dot + rest


def _is_source_column(cell: str) -> bool:
    return bool(_SOURCE.fullmatch(_plain(cell)))


def _number_in(cell: str) -> int:
    """So that `source2` follows `source1` wherever it stands."""
    return int(re.sub(r"\D", "", cell) or 0) if _is_source_column(cell) else 0


def _column(cell: str, path: str) -> str:
    key = "sources" if _is_source_column(cell) else _plain(cell)
    if key in _REMARKS:
        return "notes"
    if key and key not in _PLAIN and not _NESTED.fullmatch(key):
        raise InputError(f"{path} has an unknown column '{cell}': {suggestion(key, _PLAIN)}")
    return key


def _values(cells: list[tuple[str, str]], place: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, cell in cells:
        if key == "version":
            if cell != "1":
                raise InputError(f"{place} is of version {cell}, but this streamfuse reads version 1.")
        elif key in ("sources", "output"):
            values.setdefault(key, []).extend(filter(None, map(str.strip, cell.split("|"))))
        elif key in ("set", "offset"):
            for name, _, value in (pair.partition("=") for pair in cell.split()):
                _put(values, f"{key}.{name}", value)
        elif key != "notes":
            _put(values, key, cell.lower() if key in _WORDS else cell)
    return values


def _put(values: dict[str, Any], key: str, cell: str) -> None:
    *tables, name = key.split(".")
    if (tables or [name])[0] in _NUMBERS and _DECIMAL_COMMA.fullmatch(cell):
        cell = cell.replace(",", ".")
    for table in tables:
        values = values.setdefault(table, {})
    values[name] = cell
