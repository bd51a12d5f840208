"""`streamfuse demo`."""

from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError


def command(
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
        from ...daemon.demo import run_live_demo
        from ...settings.daemon import DEFAULT_LISTEN

        run_live_demo(output, listen or DEFAULT_LISTEN)
    elif listen:
        raise InputError("--listen needs --live.")
    else:
        from ...demo.run import run_demo
        from ..terminal import run_with_progress

        run_demo(output, run_with_progress)
