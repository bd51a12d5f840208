"""Scores as a table, JSON or CSV."""

import csv
import json
from collections.abc import Mapping, Sequence
from typing import TextIO

from ..metrics.table import METRICS
from ..textfile import spreadsheet_text

_JSON_VERSION = 1


def as_table(scores: Mapping[str, float], frames: int) -> str:
    heading = "value" if frames == 1 else f"mean of {frames:,}"
    rows = [("metric", heading, "best", "")]
    rows += [(name, f"{value:z.4f}", METRICS[name].best, METRICS[name].meaning) for name, value in scores.items()]
    names, values = (max(len(row[column]) for row in rows) for column in (0, 1))
    return "\n".join(
        f"{name:{names}}  {value:>{values}}  {best:6}  {note}".rstrip() for name, value, best, note in rows
    )


def as_json(scores: Mapping[str, float], frames: int, files: Sequence[str], *, reference: bool) -> str:
    """`files` are the fused one, the sources and, if `reference`, the reference."""
    fused, *sources = map(_valid, files)
    named = {"fused": fused, "reference": sources.pop() if reference else None, "sources": sources}
    report = {"version": _JSON_VERSION, **named, "frames": frames, "scores": scores}
    return json.dumps(report, indent=2, allow_nan=False)


def _valid(name: str) -> str:
    """A file name that is not UTF-8 holds lone surrogates, which strict readers refuse."""
    return name.encode(errors="replace").decode()


class CsvRows:
    """Writes a header, then a row for each frame as it comes."""

    def __init__(self, stream: TextIO, fused: str, metrics: Sequence[str]) -> None:
        self._writer = csv.DictWriter(stream, ["fused", "frame", "time", *metrics])
        self._fused = spreadsheet_text(_valid(fused))
        self._writer.writeheader()

    def write(self, number: int, time: float, scores: Mapping[str, float]) -> None:
        cells = {name: f"{value:z.6f}" for name, value in {"time": time, **scores}.items()}
        self._writer.writerow({"fused": self._fused, "frame": number, **cells})
