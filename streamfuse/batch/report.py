"""The report file: a row for each job, as CSV or JSON."""

import csv
import json
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..sinks.staging import check_output, staged
from ..sources.names import suffix
from ..textfile import spreadsheet_text
from .job import Job

VERSION = 1
_COLUMNS = ("job", "status", "output", "frames", "seconds", "error", "warnings", "sources")
_MARK = "streamfuse batch report"
_STARTS = ("\ufeff" + ",".join(_COLUMNS), f'{{\n "format": "{_MARK}"')


def check_report(path: str, folder: Path, inputs: list[str]) -> None:
    """It may replace an earlier report, and nothing else. `folder` is made before it is written."""
    if suffix(path) not in (".csv", ".json"):
        raise InputError(f"The report {path} must be a .csv or .json file.")
    if folder.exists() or Path(os.path.abspath(path)).parent != folder:
        check_output(path, inputs, overwrite=True)
    if os.path.exists(path):
        with open(path, encoding="utf-8", errors="replace") as file:
            if not file.read(200).startswith(_STARTS):
                raise InputError(f"{path} exists and is not a batch's report: move it, or name another with --report.")


def write_report(path: str, jobs: list[Job]) -> None:
    with staged(path) as temporary, open(temporary, "w", encoding="utf-8", errors="replace", newline="") as file:
        if suffix(path) == ".json":
            json.dump({"format": _MARK, "version": VERSION, "jobs": list(map(_row, jobs))}, file, indent=1)
            return
        file.write("\ufeff")  # or Excel takes it for a local code page
        csv.writer(file).writerow([*_COLUMNS, "version"])
        # With every text quoted, a spreadsheet that splits at semicolons finds no formula in one either.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([*map(_cell, _row(job).values()), VERSION] for job in jobs)


def _row(job: Job) -> dict[str, Any]:
    values = job.name, job.status, job.outputs, job.frames, round(job.seconds, 3), job.error, job.warnings, job.sources
    return dict(zip(_COLUMNS, values, strict=True))


def _cell(value: Any) -> Any:
    value = " | ".join(value) if isinstance(value, list) else value
    return spreadsheet_text(value) if isinstance(value, str) else value
