"""`streamfuse check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The daemon's file.")]) -> None:
    """Check the daemon's file and say what it would run. No camera is opened and nothing is written."""
    from ...daemon.config import describe, load_config

    text = describe(load_config(config))
    encoding = sys.stdout.encoding
    print(text.encode(encoding, "backslashreplace").decode(encoding))
