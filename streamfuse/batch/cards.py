"""The jobs on a thermal camera's card: FLIR's and InfiRay's files with a photograph inside, and DJI's pairs."""

import os
import re
from typing import NamedTuple

from ..errors import InputError
from ..sources.paths import VIDEO_SUFFIXES, members, natural_order, suffix
from ..thermal.formats import FormatError

_JPEG = {".jpg", ".jpeg"}
_LENSES = "VWZ"  # visible, wide and zoom, the best match for the thermal lens first
# DJI_0001_T, or DJI_20240131120000_0001_T, either perhaps with a waypoint's name behind it.
_DJI_NAME = re.compile(r"(?P<shot>.*?(?:_(?P<time>\d{14}))?(?:_(?P<number>\d{4}))?)_(?P<lens>[TVWZ])(?:_.*)?", re.I)
_MAX_CLOCK_STEP = 100  # seconds; a number that comes again later is another flight's


class _DjiFile(NamedTuple):
    path: str
    shot: str
    lens: str
    number: int | None
    seconds: int
    """The time of day in its name, or 0."""


def card_jobs(folder: str) -> list[list[str]]:
    """The sources of each job in one folder, with the thermal one last. One without a partner stands alone."""
    files = members(folder, _JPEG | VIDEO_SUFFIXES | {".irg", ".fff"})
    named = [found for found in map(_dji_file, files) if found]
    jobs = _dji_pairs([file for file in named if suffix(file.path) in _JPEG])
    jobs |= _dji_pairs([file for file in named if suffix(file.path) in VIDEO_SUFFIXES])
    taken = {file.path for file in named if file.path in jobs or file.number is not None}
    jobs |= {path: [path] for path in files if path not in taken and _is_radiometric_still(path)}
    return [jobs[path] for path in natural_order(jobs)]


def _dji_file(path: str) -> _DjiFile | None:
    found = _DJI_NAME.fullmatch(os.path.splitext(os.path.basename(path))[0])
    if not found:
        return None
    clock = found["time"] or "0" * 14
    seconds = 3600 * int(clock[8:10]) + 60 * int(clock[10:12]) + int(clock[12:])
    number = int(found["number"]) if found["number"] else None
    return _DjiFile(path, found["shot"].lower(), found["lens"].upper(), number, seconds)


def _dji_pairs(files: list[_DjiFile]) -> dict[str, list[str]]:
    """The cameras of one shot may be stamped a second apart, and some drones give each file its own number."""
    thermal = [file for file in files if file.lens == "T"]
    visible = sorted((file for file in files if file.lens != "T"), key=lambda file: _LENSES.index(file.lens))
    by_key: dict[object, list[_DjiFile]] = {}
    for file in visible:
        by_key.setdefault(file.shot if file.number is None else file.number, []).append(file)
    numbers = {file.number for file in thermal}
    # Numbered apart, the partner is always on the same side.
    apart = not numbers & {file.number for file in visible}
    steps = (-1, 1) if apart else (0,)
    step = max(steps, key=lambda step: sum(number is not None and number + step in by_key for number in numbers))
    jobs = {}
    for file in thermal:
        candidates = by_key.get(file.shot if file.number is None else file.number + step, [])
        near = [other.path for other in candidates if abs(other.seconds - file.seconds) <= _MAX_CLOCK_STEP]
        jobs[file.path] = [*near[:1], file.path]
    return jobs


def _is_radiometric_still(path: str) -> bool:
    from ..thermal.formats.jpeg import open_jpeg

    if suffix(path) not in _JPEG:
        return suffix(path) in (".irg", ".fff") and _has_photograph(path)
    try:
        return open_jpeg(path) is not None
    except (FormatError, OSError):
        return True  # its job fails alone, and says why


def _has_photograph(path: str) -> bool:
    from ..thermal.formats.fff import FlirFile
    from ..thermal.formats.irg import IrgFile

    try:
        return (IrgFile if suffix(path) == ".irg" else FlirFile)(path).has_photograph
    except (FormatError, InputError, OSError):
        return True
