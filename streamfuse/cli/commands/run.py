"""`streamfuse run`."""

import signal
from pathlib import Path
from typing import Annotated

import typer


def command(config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The daemon's file.")]) -> None:
    """Run the daemon: live pipelines, their streams and a web page. SIGHUP reloads the file."""
    if hasattr(signal, "SIGHUP"):  # until the daemon takes it over, the file is still to be read anyway
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from ...daemon.service import run_daemon

    run_daemon(config)
