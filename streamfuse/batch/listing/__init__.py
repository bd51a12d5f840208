"""Read a batch's jobs from a folder, a CSV file or a TOML file."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...limits import MAX_JOBS
from ...settings.batch import BatchSettings, JobList
from ...settings.job import RunSettings
from ...sources.names import suffix
from ...textfile import read_toml
from ..job import Job
from .folders import folder_jobs
from .naming import OutputNamer
from .order import put_visible_first
from .paths import anchored
from .sheet import sheet_jobs

_TABLES = ("set", "offset", "plugins")


def output_folder(batch: BatchSettings) -> Path:
    """The one asked for; else a list's own folder, or `JOBS-fused` beside a folder of jobs."""
    jobs = Path(os.path.abspath(batch.jobs))
    default = Path(f"{jobs}-fused") if jobs.is_dir() else jobs.parent
    return Path(os.path.abspath(batch.output or default))


def list_jobs(batch: BatchSettings, flags: dict[str, Any]) -> list[Job]:
    """A job's own settings beat the command's `flags`, which beat the list's defaults."""
    path, outputs = Path(os.path.abspath(batch.jobs)), output_folder(batch)
    namer, is_folder = OutputNamer(outputs, batch.extension), path.is_dir()
    defaults, entries = ({}, folder_jobs(path, outputs)) if is_folder else _listed(batch.jobs)
    shared = _merged(anchored(defaults, path.parent, outputs), anchored(flags, Path.cwd(), outputs))
    _check_shared(shared, final=is_folder)
    jobs: list[Job] = []
    for fallback, values in entries:
        if len(jobs) == MAX_JOBS:
            raise InputError(f"{batch.jobs} has more jobs than the limit of {MAX_JOBS:,}.")
        name = str(values.pop("name", ""))
        values = values if is_folder else anchored(values, path.parent, outputs)
        job = Job(name or fallback, {"sources": [], "output": []} | _merged(shared, values))
        try:
            _complete(job, namer, named=bool(name) or is_folder, listed=not is_folder)
        except InputError as error:
            job.fail(str(error))
        jobs.append(job)
    if not jobs:
        raise InputError(f"{batch.jobs} has no {'subfolders, so there are no ' if is_folder else ''}jobs.")
    return jobs


def _listed(name: str) -> tuple[dict[str, Any], Iterator[tuple[str, dict[str, Any]]]]:
    if not os.path.exists(name):
        raise InputError(f"Cannot read {name}: there is no such file or folder.")
    if suffix(name) in (".csv", ".tsv", ".txt"):
        return {}, sheet_jobs(name)
    if suffix(name) != ".toml":
        raise InputError(f"The jobs must be a folder, a .csv file or a .toml file, which {name} is not.")
    table = read_toml(name)
    try:
        listed = JobList.checked(table, "key")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return listed.defaults, ((f"job {number}", values) for number, values in enumerate(listed.jobs, 1))


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    both = [key for key in _TABLES if isinstance(under.get(key), dict) and isinstance(over.get(key), dict)]
    return under | over | {key: under[key] | over[key] for key in both}


def _check_shared(values: dict[str, Any], *, final: bool) -> None:
    """A fault here would fail every job, so it is the command's. Unless `final`, jobs may add to these."""
    settings = Job("", {"sources": ["-"], "output": ["-"]} | values).settings()
    if final and (settings.method or settings.set or settings.plugins):
        from ...pipeline.fusion import check_settings

        check_settings(settings)
    if own := values.keys() - RunSettings.model_fields.keys() - {"end", "rate"}:
        raise InputError(f"Each job needs its own '{min(own)}', so that cannot be a default.")


def _complete(job: Job, namer: OutputNamer, *, named: bool, listed: bool) -> None:
    for key in ("sources", "output"):
        if not (isinstance(job.values[key], list) and all(isinstance(name, str) for name in job.values[key])):
            job.values[key] = []
            job.fail(f"The option '{key}' takes file names.")
    if not job.sources:
        raise InputError("It names no sources." if listed else "It holds no videos or pictures.")
    if job.values.get("mode") == "thermal":
        put_visible_first(job, listed=listed)
    if job.values["output"]:
        job.name = job.name if named else Path(job.outputs[0]).stem
    elif named:
        job.values["output"] = [namer.output(job)]
    else:
        raise InputError("It needs an output or a name.")
