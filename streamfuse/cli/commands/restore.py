"""`streamfuse restore`."""

from typing import Annotated

import typer

from .. import options


def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A picture, a video or a folder of frames.")],
    output: options.Output,
    set: options.Set = None,
    rate: options.Rate = None,
    codec: options.Codec = None,
    preset: options.Preset = None,
    crf: options.Crf = None,
    duration: options.Duration = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reduce noise and sharpen edges with the hybrid shock filter."""
    flags = dict(locals())
    from ..one_source import run_stage

    run_stage("restore", flags)
