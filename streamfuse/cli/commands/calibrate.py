"""`streamfuse calibrate`."""

from typing import Annotated

import typer

from .. import options


def command(
    sources: options.Sources,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="The rig file, such as rig.json.")],
    mode: Annotated[
        str | None, typer.Option(metavar="NAME", help="The mode that the rig is for. By default the pictures tell.")
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="FILE", help="A CSV file of matching spots, as x1,y1,x2,y2 in pixels.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How long to watch: 30 for recordings, 10 for cameras.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure each source's transform and time offset, for `fuse --align`, and draw an overlay to judge them by."""
    values = options.settings_of(locals())
    from ...calibration.job import CalibrationSettings, calibrate
    from ...util.compiling import announce_compiling

    announce_compiling()
    calibrate(CalibrationSettings.checked(values))
