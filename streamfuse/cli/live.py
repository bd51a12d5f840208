"""Live pipelines in the terminal, with a status line and a summary, and the commands `publish` and `keys`."""

import logging
import shutil
import sys
from typing import Annotated, Any

import typer

from ..errors import RunError
from .options import job_fields, with_flags
from .terminal import interruption, report, shows_progress

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_BOTTLENECK_POLLS = 12  # in a row with the same bottleneck: a slow first frame is not worth a warning
_ERASE_LINE = "\r\x1b[K"


@with_flags(lambda: job_fields("duration"))
def publish(
    source: Annotated[str, typer.Argument(help="A camera, a URL or a file, with any #options.")],
    endpoint: Annotated[str, typer.Argument(help="tcp://HOST:PORT or ipc://PATH, or any other live output.")],
    key: Annotated[str | None, typer.Option(metavar="FILE", help="This machine's secret key file.")] = None,
    trust: Annotated[
        str | None, typer.Option(metavar="PATH", help="A subscriber's public key file, or a folder of them.")
    ] = None,
    **settings: Any,
) -> None:
    """Be a capture node: send one source's frames to another process or machine over ZeroMQ."""
    key_files = {name: value for name, value in (("key", key), ("trust", trust)) if value}
    run_live({"sources": [source], "output": [{"url": endpoint} | key_files]} | settings, relay=True)


def keys(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One for each machine, such as: node daemon.")],
) -> None:
    """Make the CURVE keys that ZeroMQ needs between machines."""
    from ..net.endpoint import make_keys

    for name in names:
        public, secret = make_keys(name)
        report(
            f"Wrote {secret} (keep it on its machine, as 'key') and {public} (give it to the other end, as 'trust')."
        )


def run_live(values: dict[str, Any], *, relay: bool = False) -> None:
    """Run until the duration is over, every source has ended, or Ctrl-C or SIGTERM comes."""
    from ..pipeline.live import LivePipeline
    from ..pipeline.overview import LiveOverview
    from ..settings.live import LiveSettings

    pipeline = LivePipeline(LiveSettings.checked(values), relay=relay)
    overview = LiveOverview(pipeline.settings, relay=relay)
    with interruption() as interrupted:
        try:
            pipeline.start()
            status_line = _StatusLine()
            while not (interrupted.is_set() or pipeline.wait(_POLL_SECONDS)):
                status = pipeline.status()
                overview.update(status)
                status_line.update(status)
        finally:
            if shows_progress():
                print(_ERASE_LINE, end="", file=sys.stderr)
            pipeline.stop()
    if pipeline.error:
        raise pipeline.error
    status = pipeline.status()
    report(_summary(status, "Sent" if relay else "Fused"))
    broken = next((sink for sink in status["sinks"] if sink["error"] or not sink["frames"]), None)
    if broken and not interrupted.is_set():
        raise RunError(
            f"The output {broken['name']} was not working at the end: {broken['error'] or 'it took no frame'}."
        )


class _StatusLine:
    def __init__(self) -> None:
        self._bottlenecks: list[str | None] = []
        self._reported: set[str | None] = {None}

    def update(self, status: dict[str, Any]) -> None:
        if status["hung"]:
            raise RunError(f"The stage '{status['hung']}' hangs.")
        self._bottlenecks = [*self._bottlenecks[1 - _BOTTLENECK_POLLS :], status["bottleneck"]]
        if self._bottlenecks.count(stage := self._bottlenecks[-1]) == _BOTTLENECK_POLLS and stage not in self._reported:
            self._reported.add(stage)
            log.warning("The stage '%s' cannot keep up, so frames are dropped.", stage)
        if shows_progress():
            # The cursor goes back to the start, so that a warning replaces the line.
            line = _line(status)[: shutil.get_terminal_size().columns - 1]
            print(f"{_ERASE_LINE}{line}\r", end="", file=sys.stderr, flush=True)


def _line(status: dict[str, Any]) -> str:
    parts = [f"{status['frames']:,} frames", f"{status['rate']:.1f} fps", f"{_dropped(status):,} dropped"]
    if status["delay"]:
        parts.append(f"latency {1000 * status['delay']['p50']:.0f} ms")
    parts += [f"no {name}" for name in status["overload"]["shed"]]
    parts += [f"source {source['number']} {source['state']}" for source in status["sources"]]
    return " | ".join(parts + [f"{sink['name']} {sink['state']}" for sink in status["sinks"]])


def _dropped(status: dict[str, Any]) -> int:
    """By the sources, by fusion and by the outputs."""
    return sum(part["dropped"] for part in (*status["sources"], status, *status["sinks"]))


def _summary(status: dict[str, Any], verb: str) -> str:
    lines = [f"{verb} {status['frames']:,} frames, {_dropped(status):,} dropped."]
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
