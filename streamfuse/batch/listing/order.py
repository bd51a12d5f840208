"""Thermal mode needs the visible source first. Names such as `rgb` and `ir` tell which that is."""

import os
import re

from ..job import Job

_VISIBLE = {"visible", "visual", "vis", "vi", "rgb", "colour", "color", "optical", "eo"}
_INFRARED = {"infrared", "ir", "thermal", "therm", "thermo", "lwir", "mwir", "swir", "nir", "tir", "flir", "heat"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


def put_visible_first(job: Job, *, listed: bool) -> None:
    """Where the names do not tell, a list's order stands, and a folder's gets a warning."""
    if len(job.sources) < 2:
        return
    visible = _visible(job.sources)
    first = os.path.basename(job.sources[0])
    if visible is None and not listed:
        job.warn(f"The names do not tell visible from infrared, so {first} is taken as visible.")
    elif visible and listed and _numbers_its_sources(job):
        job.warn(f"{first} comes first, so it is taken as visible, although the names suggest otherwise.")
    elif visible:
        job.sources.insert(0, job.sources.pop(visible))


def _visible(sources: list[str]) -> int | None:
    words = [{word.lower() for word in _WORD.findall(source)} for source in sources]
    own_names = [{word.lower() for word in _WORD.findall(os.path.basename(source))} for source in sources]
    for names in (own_names, words):  # the file's name first; failing that, its folders'
        shared = set.intersection(*names)
        scores = [bool((name - shared) & _VISIBLE) - bool((name - shared) & _INFRARED) for name in names]
        if scores.count(max(scores)) == 1:
            return scores.index(max(scores))
    return None


def _numbers_its_sources(job: Job) -> bool:
    """Whether offsets, a rig file or a mask count on the order given."""
    values = job.values
    return bool(values.get("offset") or values.get("inpaint")) or values.get("align", "off") not in ("auto", "off")
