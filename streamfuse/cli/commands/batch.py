"""`streamfuse batch`."""

from typing import Annotated

import typer

from .. import options


def command(
    jobs: Annotated[str, typer.Argument(help="A folder whose subfolders are jobs, or a CSV or TOML list.")],
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FOLDER", help="Where results go.")] = None,
    extension: Annotated[
        list[str] | None, typer.Option(metavar="EXT", help="Of results, in place of mp4 or png. Repeatable.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Jobs at once; by default one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    split: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Fuse recordings in parallel pieces of this length.")
    ] = None,
    report: Annotated[str | None, typer.Option(metavar="FILE", help="A .csv or .json report.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be done, and write nothing.")] = False,
    mode: options.Mode = None,
    method: options.Method = None,
    set: options.Set = None,
    align: options.Align = None,
    match_exposure: options.MatchExposure = None,
    denoise: options.Denoise = False,
    inpaint: options.Inpaint = None,
    plugin: options.Plugin = None,
    thermal_range: options.ThermalRange = None,
    black_hot: options.BlackHot = False,
    highlight: options.Highlight = False,
    offset: options.Offset = None,
    end: options.End = None,
    rate: options.Rate = None,
    codec: options.Codec = None,
    preset: options.Preset = None,
    crf: options.Crf = None,
    duration: options.Duration = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fuse many jobs in parallel. Run it again to do only what is unfinished or has changed."""
    values = options.settings_of(locals())
    from ..batching import run_batch

    run_batch(values)
