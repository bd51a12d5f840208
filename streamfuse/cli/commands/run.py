"""`streamfuse run`."""

from pathlib import Path
from typing import Annotated

import typer


def command(config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The daemon's file.")]) -> None:
    """Run the daemon: live pipelines, their streams and a web page. SIGHUP reloads the file."""
    from ...daemon.service import run_daemon

    run_daemon(config)
