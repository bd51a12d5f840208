"""A batch as a whole. Its jobs are `JobSettings`."""

from typing import Any

from pydantic import Field

from .fusion import PathText
from .model import Parameters


class BatchSettings(Parameters):
    jobs: PathText = Field(description="A folder whose subfolders are jobs, or a CSV or TOML list.")
    output: PathText | None = Field(None, description="The folder for results, the state and the report.")
    extension: list[str] = Field([], description="For jobs that name no output: a video's, a picture's, or both.")
    workers: int | None = Field(None, ge=1, le=1024, description="Jobs at once on this machine. By default one a core.")
    scheduler: str | None = Field(None, description="The address of a Dask scheduler whose workers do the jobs.")
    split: float | None = Field(None, ge=0.1, description="Fuse recordings in parallel pieces of this many seconds.")
    report: PathText | None = Field(None, description="A .csv or .json file. By default `batch-report.csv`.")
    dry_run: bool = Field(False, description="Show what would be done, and write nothing.")


class JobList(Parameters):
    """A TOML list. Each job is checked later and by itself, so that a bad one fails alone."""

    version: int = Field(1, ge=1, le=1, description="The version of this format.")
    defaults: dict[str, Any] = Field({}, description="Settings for every job.")
    jobs: list[dict[str, Any]] = Field(description="Each with `sources`, and maybe `name`, `output` and settings.")
