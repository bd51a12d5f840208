"""`streamfuse fuse`."""

from .. import options


def command(
    sources: options.Sources,
    output: options.Output,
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
    depth_map: options.DepthMap = None,
    codec: options.Codec = None,
    preset: options.Preset = None,
    crf: options.Crf = None,
    duration: options.Duration = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fuse stills, recordings or live cameras. The first source sets the size, rate, colour and exposure."""
    values = options.settings_of(locals())
    from ...sinks.live import is_live as is_live_output
    from ...sources.live import is_live as is_live_source

    if any(map(is_live_source, sources)) or any(map(is_live_output, output)):
        from ..live import run_live

        run_live(values)
    else:
        from ...settings.job import JobSettings
        from ..terminal import run_with_progress

        run_with_progress(JobSettings.checked(values))
