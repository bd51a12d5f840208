"""`streamfuse demo`."""

from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError

_LISTEN = "127.0.0.1:8080"


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the videos and the picture go.")
    ] = Path("streamfuse-demo"),
    live: Annotated[bool, typer.Option("--live", help="Play the scenes as live cameras, and serve the page.")] = False,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help=f"With --live, the page's address ({_LISTEN}).")
    ] = None,
) -> None:
    """Draw two scenes and fuse them, one for focus and one visible plus infrared. Needs no camera."""
    if live:
        from ...daemon.demo import run_live_demo

        run_live_demo(output, listen or _LISTEN)
    elif listen:
        raise InputError("--listen needs --live.")
    else:
        from ...demo.show import run_demo
        from ..running import run_with_progress

        run_demo(output, run_with_progress)
