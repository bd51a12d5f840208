"""The commands `run`, `check` and `demo`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .terminal import run_with_progress

Config = Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The daemon's config file.")]


def run(config: Config) -> None:
    """Run the daemon: live pipelines, their streams and a web page. SIGHUP reloads the file."""
    if hasattr(signal, "SIGHUP"):  # until the daemon takes it over, the file is still to be read anyway
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from ..daemon.service import run_daemon

    run_daemon(config)


def check(config: Config) -> None:
    """Check the daemon's config file and say what it would run. No camera is opened and nothing is written."""
    from ..daemon.config import describe, load_config

    text = describe(load_config(config))
    encoding = sys.stdout.encoding
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the videos and the picture go.")
    ] = Path("streamfuse-demo"),
    live: Annotated[bool, typer.Option("--live", help="Play the scenes as live cameras, and serve the page.")] = False,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="With --live, the page's address, if not the daemon's default."),
    ] = None,
) -> None:
    """Draw two scenes and fuse them, one for focus and one visible plus infrared. Needs no camera."""
    if live:
        from ..daemon.demo import run_live_demo
        from ..settings.daemon import DEFAULT_LISTEN

        run_live_demo(output, listen or DEFAULT_LISTEN)
    elif listen:
        raise InputError("--listen needs --live.")
    else:
        from ..demo.run import run_demo

        run_demo(output, run_with_progress)
