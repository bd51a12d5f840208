"""Run a batch in the terminal: a progress bar, each job's faults as they come, and a table."""

import os
from collections import Counter
from itertools import count
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..batch.job import Job
from ..batch.scheduler import Batch
from ..errors import RunError
from ..settings.job import BatchSettings
from .terminal import interruption, printable, progress_bar, say

_MAX_ROWS = 50


def run_batch(values: dict[str, Any]) -> None:
    own = {key: values.pop(key) for key in BatchSettings.model_fields if key in values}
    batch = Batch(BatchSettings.checked(own), values)
    (_rehearse if batch.settings.dry_run else _run)(batch)
    if failed := sum(job.status == "failed" for job in batch.jobs):
        raise RunError(
            f"{failed:,} of {len(batch.jobs):,} jobs {'would fail' if batch.settings.dry_run else 'failed'}."
        )


def _rehearse(batch: Batch) -> None:
    batch.rehearse()
    for job in batch.jobs:
        sources, outputs = (", ".join(map(_short, names)) for names in (job.sources, job.outputs))
        plans = {"waiting": f"fuse {sources} -> {outputs}", "skipped": f"skip, as {outputs} is up to date"}
        print(printable(f"{job.name}: {plans.get(job.status, f'fail. {job.error}')}"))
        _warn(job)


def _run(batch: Batch) -> None:
    with progress_bar("jobs") as progress, interruption() as interrupt:
        numbers = count(1)
        progress(0, len(batch.jobs))

        def ended(job: Job) -> None:
            progress(next(numbers), len(batch.jobs))
            _warn(job)
            if job.error:
                say(f"Failed: {job.name}: {job.error}")

        batch.run(ended, interrupt)
    _print_table(batch.jobs)
    totals = Counter(job.status for job in batch.jobs)
    counts = ", ".join(
        f"{totals[status]:,} {status}" for status in ("done", "skipped", "failed", "waiting") if totals[status]
    )
    say(f"{counts}. The report is {_short(batch.report)}")
    if totals["waiting"]:
        raise KeyboardInterrupt


def _warn(job: Job) -> None:
    for warning in job.warnings if job.status != "skipped" else ():
        say(f"Warning: {job.name}: {warning}")


def _print_table(jobs: list[Job]) -> None:
    """A long batch shows its failures first, and leaves the rest to the report."""
    shown = jobs if len(jobs) <= _MAX_ROWS else sorted(jobs, key=lambda job: job.status != "failed")[:_MAX_ROWS]
    table = Table(box=None, pad_edge=False)
    for heading in ("Job", "Status", "Frames", "Seconds", "Result"):
        table.add_column(heading, justify="right" if heading in ("Frames", "Seconds") else "left", overflow="fold")
    for job in shown:
        numbers = (f"{job.frames:,}", f"{job.seconds:.1f}") if job.status == "done" else ("", "")
        result = job.error or ("" if job.status == "waiting" else ", ".join(map(_short, job.outputs)))
        cells = (Text(printable(cell)) for cell in (job.name, job.status, *numbers, result))
        table.add_row(*cells, style="red" if job.error else None)
    console = Console()
    console.width = console.width if console.is_terminal else 1000
    console.print(table)
    if len(shown) < len(jobs):
        print(f"... and {len(jobs) - len(shown):,} more")


def _short(path: str) -> str:
    return path.removeprefix(os.getcwd() + os.sep)
