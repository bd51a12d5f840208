"""`streamfuse publish`."""

from typing import Annotated

import typer

from .. import options


def command(
    source: Annotated[str, typer.Argument(help="A camera, a URL or a file, with any #options.")],
    endpoint: Annotated[str, typer.Argument(help="tcp://HOST:PORT or ipc://PATH, or any other live output.")],
    key: Annotated[str | None, typer.Option(metavar="FILE", help="This machine's secret key file.")] = None,
    trust: Annotated[
        str | None, typer.Option(metavar="PATH", help="A subscriber's public key file, or a folder of them.")
    ] = None,
    duration: options.Duration = None,
) -> None:
    """Be a capture node: send one source's frames to another process or machine over ZeroMQ."""
    from ..live import run_live

    keys = {name: value for name, value in (("key", key), ("trust", trust)) if value}
    run_live({"sources": [source], "output": [{"url": endpoint} | keys], "duration": duration}, relay=True)
