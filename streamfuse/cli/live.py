"""Run a live pipeline in the terminal: a status line, a clean stop, and a summary."""

import logging
import shutil
import sys
from typing import Any

from ..errors import InputError, RunError
from .terminal import interruption, say

log = logging.getLogger(__name__)

_FOR_FILES = ("end", "rate", "depth_map")
_EVERY = 0.25
_PERSISTENT = 12  # looks in a row at the same bottleneck: a slow first frame is not worth a warning
_ERASE_LINE = "\r\x1b[K"


def run_live(values: dict[str, Any], *, relay: bool = False) -> None:
    """Run until the duration is over, every source has ended, or Ctrl-C or SIGTERM comes."""
    if wrong := next((key for key in _FOR_FILES if key in values), None):
        raise InputError(f"The option --{wrong.replace('_', '-')} is for files, and this run is live.")
    from ..pipeline.live import LivePipeline
    from ..settings.live import LiveSettings

    pipeline = LivePipeline(LiveSettings.checked(values), relay=relay)
    with interruption() as interrupted:
        try:
            pipeline.start()
            watcher = _Watcher()
            while not (interrupted.is_set() or pipeline.wait(_EVERY)):
                watcher.look(pipeline.status())
        finally:
            if sys.stderr.isatty():
                print(_ERASE_LINE, end="", file=sys.stderr)
            pipeline.stop()
    if pipeline.error:
        raise pipeline.error
    status = pipeline.status()
    say(_summary(status, "Sent" if relay else "Fused"))
    broken = next((sink for sink in status["sinks"] if sink["error"] or not sink["frames"]), None)
    if broken and not interrupted.is_set():
        raise RunError(
            f"The output {broken['name']} was not working at the end: {broken['error'] or 'it took no frame'}."
        )


class _Watcher:
    def __init__(self) -> None:
        self._slow: list[str | None] = []
        self._named: set[str | None] = {None}

    def look(self, status: dict[str, Any]) -> None:
        if status["hung"]:
            raise RunError(f"The stage '{status['hung']}' hangs.")
        self._slow = [*self._slow[1 - _PERSISTENT :], status["bottleneck"]]
        if self._slow.count(stage := self._slow[-1]) == _PERSISTENT and stage not in self._named:
            self._named.add(stage)
            log.warning("The stage '%s' cannot keep up, so frames are dropped.", stage)
        if sys.stderr.isatty():
            # The cursor goes back to the start, so that a warning replaces the line.
            line = _line(status)[: shutil.get_terminal_size().columns - 1]
            print(f"{_ERASE_LINE}{line}\r", end="", file=sys.stderr, flush=True)


def _line(status: dict[str, Any]) -> str:
    parts = [f"{status['frames']:,} frames", f"{status['rate']:.1f} fps", f"{status['dropped']:,} dropped"]
    if status["delay"]:
        parts.append(f"delay {1000 * status['delay']['p50']:.0f} ms")
    parts += [f"source {source['number']} {source['state']}" for source in status["sources"]]
    return " | ".join(parts + [f"{sink['name']} {sink['state']}" for sink in status["sinks"]])


def _summary(status: dict[str, Any], verb: str) -> str:
    lines = [f"{verb} {status['frames']:,} frames, {status['dropped']:,} dropped."]
    for source in status["sources"]:
        counts = [f"{source[key]:,} {key}" for key in ("dropped", "malformed", "reconnects") if source[key]]
        counts += [source["error"]] if source["error"] else []
        lines.append(", ".join([f"  source {source['number']}: {source['frames']:,} frames", *counts]))
    for sink in status["sinks"]:
        counts = [f"{sink[key]:,} {key}" for key in ("dropped", "faults") if sink[key]]
        counts += [f"{sink['files']:,} files"] if sink.get("files", 0) > 1 else []
        counts += [f"99% within {1000 * sink['delay']['p99']:.0f} ms"] if sink["delay"] else []
        lines.append(", ".join([f"  {sink['name']}: {sink['frames']:,} frames", *counts]))
    return "\n".join(lines)
