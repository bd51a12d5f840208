"""What a command shows in the terminal: plain-text messages on standard error, progress, and a clean stop on Ctrl-C."""

import gc
import logging
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..net.redact import redact

if TYPE_CHECKING:
    from ..pipeline.offline.runner import Process, Summary
    from ..settings.job import JobSettings

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """With escapes for what a terminal would obey or cannot encode, as a file's name may hold."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def say(message: str) -> None:
    print(printable(redact(message)), file=sys.stderr, flush=True)


def complain(message: str) -> None:
    say(f"Error: {message}")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        say(prefix + record.getMessage())


def show_log() -> None:
    logger = logging.getLogger("streamfuse")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)


def run_with_progress(job: "JobSettings", process: "Process | None" = None) -> "Summary":
    with _uncollected():
        from ..pipeline.offline.plan import plan_job
        from ..pipeline.offline.runner import run_plan
        from ..util.compiling import announce_compiling

        announce_compiling()
        plan = plan_job(job, fuses=process is None)
    with progress_bar("frames") as progress, interruption() as interrupt:
        summary = run_plan(plan, process, progress, interrupt)
    frames = f"{summary.frames:,} frame{'s' * (summary.frames != 1)}"
    rate = f"{summary.frames / summary.seconds:.1f} fps"
    start = "Interrupted: wrote" if summary.interrupted else "Wrote"
    say(f"{start} {frames} in {summary.seconds:.1f} s ({rate}) to {', '.join(summary.outputs)}")
    if summary.interrupted:
        raise KeyboardInterrupt
    return summary


@contextmanager
def _uncollected() -> Iterator[None]:
    """Imports make no garbage, yet searching their objects for some takes a good part of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int | None], None]]:
    """Gives the function that takes how many are done, of how many. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeRemainingColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total and max(total, done))


@contextmanager
def interruption() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event, so that files can be closed; a second does not wait."""
    asked = threading.Event()

    def handle(number: int, frame: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
