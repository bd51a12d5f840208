"""One job of a batch, what became of it, and the CSV or JSON report that has a row for each."""

import csv
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..settings.job import JobSettings
from ..sinks.file import check_output, staged
from ..sources.paths import suffix
from ..util.textfile import spreadsheet_text

VERSION = 1
_COLUMNS = ("job", "status", "output", "frames", "seconds", "error", "warnings", "sources")
_MARK = "streamfuse batch report"
_STARTS = ("\ufeff" + ",".join(_COLUMNS), f'{{\n "format": "{_MARK}"')


@dataclass(slots=True)
class Job:
    name: str
    values: dict[str, Any]
    """Its settings, not yet checked. Paths are absolute, and `sources` and `output` are lists."""
    status: Literal["waiting", "done", "skipped", "failed"] = "waiting"
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    frames: int = 0
    seconds: float = 0.0

    @property
    def sources(self) -> list[str]:
        return self.values["sources"]

    @property
    def outputs(self) -> list[str]:
        """Every file or folder that it writes."""
        depth_map = self.values.get("depth_map")
        return [*self.values["output"], *([depth_map] if isinstance(depth_map, str) else [])]

    def settings(self) -> JobSettings:
        return JobSettings.checked(self.values)

    def fail(self, error: str) -> None:
        self.status = "failed"
        self.error = self.error or error

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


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
