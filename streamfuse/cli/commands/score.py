"""`streamfuse score`."""

import sys
from collections import defaultdict
from contextlib import nullcontext
from itertools import chain
from typing import Annotated

import typer

from ...errors import InputError
from .. import options


def command(
    fused: Annotated[str, typer.Argument(metavar="FUSED", help="The fused picture or video.")],
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="What it was made from.")],
    reference: Annotated[str | None, typer.Option(metavar="FILE", help="The ideal result, if it is known.")] = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Only these, not all that apply.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with a row for each frame.")] = False,
    plot: Annotated[str | None, typer.Option(metavar="FILE.svg", help="Draw a video's scores over time.")] = None,
    interval: Annotated[float, typer.Option(metavar="SECONDS", help="Score only frames this far apart.")] = 0,
    offset: options.Offset = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure a fused picture or video against its sources."""
    from ...metrics.registry import Means, metric_names
    from ...reports import inputs, scores
    from ...reports.inputs import ScoreSettings
    from ...reports.plot import Trace, check_plot, write_plot
    from ...sources import open_recording
    from ..terminal import progress_bar

    if json and csv:
        raise InputError("Give --json or --csv, not both.")
    settings = ScoreSettings.checked({"interval": interval, "offset": options.pairs("--offset", offset)})
    asked = metric_names(metric or [])
    result, *originals = (open_recording(name) for name in (fused, *sources))
    truth = None if reference is None else open_recording(reference)
    if plot is not None:
        check_plot(plot, [result, *originals, *filter(None, [truth])], overwrite)
    files, sets = inputs.scored_sets(result, originals, truth, settings.offset)
    if (first := next(sets, None)) is None:
        raise InputError("The files have no time in common: check the offsets.")
    scores.check_frames(files, first, reference=bool(truth))
    names = scores.usable_metrics(asked, first, reference=bool(truth), still=result.count == 1)

    means = Means()
    traces = defaultdict[str, Trace](Trace)
    rows = scores.CsvRows(sys.stdout, fused, names) if csv else None
    # Rows show their own progress, and a bar would draw over them.
    with nullcontext(lambda done, total: None) if csv and sys.stdout.isatty() else progress_bar("frames") as progress:
        measured = scores.score_frames(chain([first], sets), names, reference=bool(truth), interval=settings.interval)
        for number, time, values in measured:
            means.add(values)
            for name, value in values.items():
                traces[name].add(time, value)
            if rows:
                rows.write(number, time, values)
            progress(number, result.count)
    overall = {name: means.values()[name] for name in names if name in traces}
    if plot is not None:
        write_plot(plot, fused, traces, overall)
    if json:
        print(scores.as_json(overall, means.frames, files, reference=bool(truth)))
    elif not csv:
        print(scores.as_table(overall, means.frames))
