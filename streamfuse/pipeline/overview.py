"""What `-v` logs about a run: the sources that were opened, and the method and encoders that were chosen."""

import json
import logging
from typing import TYPE_CHECKING, Any

from ..settings.fusion import FusionSettings
from ..sinks import kind_of_output
from ..sinks.codecs import choose_codec, container_of
from .fusion import chosen_method

if TYPE_CHECKING:
    from ..settings.live import LiveSettings
    from .offline.plan import JobPlan

log = logging.getLogger(__name__)


def log_plan(plan: "JobPlan", *, fuses: bool = True) -> None:
    """Describe a run on files."""
    if not log.isEnabledFor(logging.DEBUG):
        return
    for number, recording in enumerate(plan.recordings, 1):
        facts = [recording.codec, f"{recording.pixels / 1e6:.3g} megapixels"]
        if not recording.still:
            facts.append(f"{recording.count or 'an unknown number of'} frames at {float(recording.rate):.5g} fps")
        if not plan.stacked and (offset := plan.offsets[number - 1]):
            facts.append(f"offset {offset:+g} s")
        if recording.has_audio:
            facts.append("with audio")
        log.debug("Source %d is %s: %s.", number, recording.name, ", ".join(filter(None, facts)))
    if fuses:
        _log_method(plan.job)
    for name in plan.job.output:
        if (kind := kind_of_output(name)) == "video":
            codec = choose_codec(container_of(name), plan.job)
            log.debug("The output %s is encoded by %s%s.", name, codec.name, _listed(codec.options))
        else:
            log.debug("The output %s is a %s.", name, kind)


class LiveOverview:
    """Describes a live run, and then each source and output whenever it changes."""

    def __init__(self, settings: "LiveSettings", *, relay: bool) -> None:
        self._settings = settings
        self._relay = relay
        self._lines: list[str] = []

    def update(self, status: dict[str, Any]) -> None:
        """`status` is the pipeline's. The level is asked each time, since a reload of the daemon can change it."""
        if not log.isEnabledFor(logging.DEBUG):
            self._lines = []
            return
        if not (self._lines or self._relay):
            _log_method(self._settings)
        lines = [f"The pipeline is {status['state']}{_size(status)}."]
        lines += [f"Source {s['number']} ({s['name']}) is {s['state']}{_size(s)}." for s in status["sources"]]
        lines += [f"The output {sink['name']} is {sink['state']}." for sink in status["sinks"]]
        for line in lines:
            if line not in self._lines:
                log.debug("%s", line)
        self._lines = lines


def _log_method(settings: FusionSettings) -> None:
    parameters = chosen_method(settings)[1].model_dump(mode="json")
    log.debug("The method is '%s'%s.", settings.method or settings.mode, _listed(parameters))
    # Only the names of plug-ins, since their parameters may hold a secret.
    values = settings.model_dump(mode="json", include=FusionSettings.model_fields.keys() - {"method", "set"})
    values["plugins"] = ",".join(settings.plugins) or None
    log.debug("Fusion runs%s.", _listed({key: value for key, value in values.items() if value is not None}))


def _listed(values: dict[str, Any]) -> str:
    pairs = [f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in values.items()]
    return f" with {', '.join(pairs)}" if pairs else ""


def _size(status: dict[str, Any]) -> str:
    return " at {}x{}".format(*status["size"]) if status["size"] else ""
