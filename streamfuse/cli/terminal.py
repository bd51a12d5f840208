"""What a command shows in the terminal: messages and the log, progress, and a clean stop on Ctrl-C."""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..net.redact import redact
from ..util.log import TRACE, printable, set_level, show_ffmpeg_messages

if TYPE_CHECKING:
    from ..pipeline.offline.runner import Process, Summary
    from ..settings.job import JobSettings

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 2.0


def say(message: str) -> None:
    # One write, so that the lines of several threads do not mix.
    print(printable(redact(message)) + "\n", end="", file=sys.stderr, flush=True)


def report(message: str) -> None:
    """Say what went well, unless `-q` was given."""
    if not is_quiet():
        say(message)


def is_quiet() -> bool:
    return log.getEffectiveLevel() > logging.INFO


def shows_progress() -> bool:
    return sys.stderr.isatty() and not is_quiet()


def complain(message: str) -> None:
    say(f"Error: {message}")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        say(prefix + record.getMessage())


def show_log(level: str | None) -> None:
    """`level` is that of `-q`, `-v` or `-vv`, if one was given."""
    logging.getLogger("streamfuse").handlers = [_Handler()]
    set_level(level or "info", pinned=level is not None)
    if log.isEnabledFor(logging.DEBUG):
        from importlib.metadata import version

        libraries = ", ".join(f"{name} {version(name)}" for name in ("av", "numba", "numpy"))
        log.debug("streamfuse %s on Python %s, with %s.", version("streamfuse"), sys.version.split()[0], libraries)


@contextmanager
def ffmpeg_messages() -> Iterator[None]:
    """Pass what FFmpeg and other C libraries print through the log, which hides secrets."""
    reading, writing = os.pipe()
    if sys.platform != "win32":
        # A library may print while it holds the GIL, which the reader needs: a full pipe must drop and not wait.
        os.set_blocking(writing, False)
    stderr = sys.stderr
    terminal = os.dup(2)
    sys.stderr = os.fdopen(terminal, "w", buffering=1, encoding=stderr.encoding, errors="backslashreplace")
    os.dup2(writing, 2)
    os.close(writing)
    reader = threading.Thread(target=_log_lines, args=(reading,), name="streamfuse-stderr", daemon=True)
    reader.start()
    show_ffmpeg_messages(True)
    try:
        yield
    finally:
        show_ffmpeg_messages(False)
        os.dup2(terminal, 2)
        reader.join(_DRAIN_SECONDS)
        sys.stderr = stderr


def _log_lines(descriptor: int) -> None:
    with open(descriptor, errors="replace") as lines:
        for line in filter(str.strip, lines):
            log.log(TRACE, "%s", line.rstrip())


def run_with_progress(job: "JobSettings", process: "Process | None" = None) -> "Summary":
    with _gc_paused():
        from ..pipeline.offline.plan import plan_job
        from ..pipeline.offline.runner import run_plan
        from ..pipeline.overview import log_plan
        from ..util.compiling import announce_compiling

        announce_compiling()
        plan = plan_job(job, fuses=process is None)
    log_plan(plan, fuses=process is None)
    with progress_bar("frames") as progress, interruption() as interrupt:
        summary = run_plan(plan, process, progress, interrupt)
    frames = f"{summary.frames:,} frame{'s' * (summary.frames != 1)}"
    rate = f"{summary.frames / summary.seconds:.1f} fps"
    written = f"{frames} in {summary.seconds:.1f} s ({rate}) to {', '.join(summary.outputs)}"
    if summary.interrupted:
        say(f"Interrupted: wrote {written}")
        raise KeyboardInterrupt
    report(f"Wrote {written}")
    return summary


@contextmanager
def _gc_paused() -> Iterator[None]:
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
    if not shows_progress():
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
