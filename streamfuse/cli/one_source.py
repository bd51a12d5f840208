"""Run one stage on one source, without fusion."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from ..errors import InputError
from ..pipeline.fusion import new_context
from ..plugins import STAGES
from ..settings.job import JobSettings
from ..sinks.live import is_live as is_live_output
from ..sources.live import is_live as is_live_source
from . import options
from .terminal import run_with_progress


def run_stage(name: str, flags: Mapping[str, Any], **fixed: Any) -> None:
    """`flags` are a command's: `source`, `set` for the stage's parameters, and settings. `fixed` outranks `set`."""
    settings = dict(flags)
    given = {key.removeprefix(f"{name}."): value for key, value in options.pairs("--set", settings.pop("set")).items()}
    settings["sources"] = [settings.pop("source")]
    if is_live_source(flags["source"]) or any(map(is_live_output, flags["output"])):
        raise InputError(f"`streamfuse {name}` takes files; for live streams use `fuse` with --denoise or --inpaint.")
    job = JobSettings.checked(options.settings_of(settings))
    kind = STAGES.load(name)
    with closing(kind(kind.Parameters.checked(given | fixed, f"{name} parameter"), new_context(job))) as stage:
        run_with_progress(job, lambda frames: stage.after(stage.before(frames)[0], frames))
