"""The command `batch`: a progress bar, each job's errors as they come, and a table."""

import os
from collections import Counter
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import RunError
from ..util.log import printable
from .options import Fields, job_fields, with_flags
from .terminal import interruption, is_quiet, progress_bar, report, say

if TYPE_CHECKING:
    from ..batch.job import Job
    from ..batch.scheduler import Batch

_MAX_ROWS = 50


def _batch_fields() -> Fields:
    from ..settings.job import BatchSettings

    return BatchSettings.model_fields | job_fields()


@with_flags(_batch_fields)
def batch(
    jobs: Annotated[str, typer.Argument(help="A folder whose subfolders are jobs, or a CSV or TOML manifest.")],
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FOLDER", help="Where results go.")] = None,
    depth_map: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write each job's depth map: depth.png gives a-depth.png beside a.png."),
    ] = None,
    **settings: Any,
) -> None:
    """Fuse many jobs in parallel. Run it again to do only what is unfinished or has changed."""
    from ..batch.scheduler import Batch
    from ..settings.job import BatchSettings

    own = {key: settings.pop(key) for key in BatchSettings.model_fields if key in settings}
    checked = BatchSettings.checked(own | {"jobs": jobs, "output": output})
    work = Batch(checked, settings if depth_map is None else settings | {"depth_map": depth_map})
    (_dry_run if checked.dry_run else _run)(work)
    if failed := sum(job.status == "failed" for job in work.jobs):
        raise RunError(f"{failed:,} of {len(work.jobs):,} jobs {'would fail' if checked.dry_run else 'failed'}.")


def _dry_run(batch: "Batch") -> None:
    batch.dry_run()
    for job in batch.jobs:
        sources = ", ".join(map(_short, job.sources))
        outputs = ", ".join(map(_short, job.outputs))
        plans = {"waiting": f"fuse {sources} -> {outputs}", "skipped": f"skip, as {outputs} is up to date"}
        print(printable(f"{job.name}: {plans.get(job.status, f'fail. {job.error}')}"))
        _warn(job)


def _run(batch: "Batch") -> None:
    with progress_bar("jobs") as progress, interruption() as interrupt:
        numbers = count(1)
        progress(0, len(batch.jobs))

        def ended(job: "Job") -> None:
            progress(next(numbers), len(batch.jobs))
            _warn(job)
            if job.error:
                say(f"Failed: {job.name}: {job.error}")

        batch.run(ended, interrupt)
    if not is_quiet():
        _print_table(batch.jobs)
    totals = Counter(job.status for job in batch.jobs)
    counts = ", ".join(
        f"{totals[status]:,} {status}" for status in ("done", "skipped", "failed", "waiting") if totals[status]
    )
    report(f"{counts}. The report is {_short(batch.report)}")
    if totals["waiting"]:
        raise KeyboardInterrupt


def _warn(job: "Job") -> None:
    for warning in job.warnings if job.status != "skipped" else ():
        say(f"Warning: {job.name}: {warning}")


def _print_table(jobs: list["Job"]) -> None:
    """A long batch shows its failures first, and leaves the rest to the report."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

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
