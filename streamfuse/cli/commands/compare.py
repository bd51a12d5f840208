"""`streamfuse compare`."""

import os
from typing import Annotated

import typer

from ...errors import InputError, RunError
from .. import options
from ..terminal import say


def command(
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Pictures, videos or one folder.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="PAGE.html", help="The page to write.")],
    mode: options.Mode = None,
    method: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Only these, not all that suit.")] = None,
    at: Annotated[float | None, typer.Option(metavar="SECONDS", help="The moment of videos to take (1).")] = None,
    align: options.Align = None,
    match_exposure: options.MatchExposure = None,
    thermal_range: options.ThermalRange = None,
    black_hot: options.BlackHot = False,
    offset: options.Offset = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the methods on your own pictures, and write one page of results, zoomed crops, scores and times."""
    values = options.settings_of(locals() | {"method": None, "sources": None, "output": None})
    from ...reports import inputs
    from ...reports.comparison import Comparison, Trial, method_names
    from ...reports.inputs import CompareSettings
    from ...reports.page import page
    from ...sinks.file import check_output, staged
    from ...sources import open_recording
    from ...util.compiling import announce_compiling

    settings = CompareSettings.checked(values)
    methods = method_names(settings.mode, method or [])
    if not output.lower().endswith((".html", ".htm")):
        raise InputError(f"The page {output} must be an .html file.")
    recordings = [open_recording(name) for name in sources]
    check_output(output, [file for each in recordings for file in each.files], overwrite)
    announce_compiling()
    names, frames = inputs.compared_set(recordings, settings)
    comparison = Comparison(frames, settings)
    trials = [Trial(name) for name in methods]

    def write() -> None:
        with staged(output) as temporary:
            temporary.write_text(page(names, comparison.sources, trials, comparison.facts), "utf-8", "replace")
        say(f"Wrote {output}")

    try:
        comparison.run(trials)
    except KeyboardInterrupt:
        # A partial page never replaces an older one.
        if any(trial.fused for trial in trials) and not os.path.exists(output):
            write()
        raise
    if not any(trial.fused for trial in trials):
        raise RunError("No method gave a result.")
    write()
