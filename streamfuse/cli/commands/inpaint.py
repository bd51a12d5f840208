"""`streamfuse inpaint`."""

from typing import Annotated

import typer

from .. import options


def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A picture, a video or a folder of frames.")],
    mask: Annotated[str, typer.Option("--mask", metavar="MASK", help="A picture of the same size: white is filled.")],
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
    """Remove timestamps, logos, dead pixels and dirt, by filling a mask from its surroundings."""
    flags = dict(locals())
    from ..one_source import run_stage

    flags["inpaint"] = flags.pop("mask")  # under this name the job knows it for an input, never to be overwritten
    run_stage("inpaint", flags, mask=mask)
