"""Short texts that change when a file, or anything that a job depends on, does."""

import hashlib
import json
import os
from pathlib import Path

from ..settings.job import JobSettings
from ..sources.names import PICTURE_SUFFIXES, VIDEO_SUFFIXES, is_collection, members

_NO_EFFECT = {"output", "depth_map", "overwrite", "threads"}


def stamp(name: str) -> str:
    """Of the size and time of a file, or of the media in a folder or wildcard. Renaming keeps it."""
    if is_collection(name):
        files = members(name, PICTURE_SUFFIXES | VIDEO_SUFFIXES)
        return _digest([(os.path.basename(file), stamp(file)) for file in files])
    try:
        facts = os.stat(name)
    except OSError:
        return ""
    return f"{facts.st_size}:{facts.st_mtime_ns}"


def fingerprint(job: JobSettings, folder: Path) -> str:
    """Of a job's inputs and options. Defaults are left out, so that a release with new options redoes nothing."""
    values = job.model_dump(mode="json", exclude_defaults=True, exclude=_NO_EFFECT)
    text = json.dumps(values, sort_keys=True)
    for name in sorted(job.inputs, key=len, reverse=True):
        text = text.replace(json.dumps(name)[1:-1], json.dumps(portable(name, folder))[1:-1])
    return _digest([text, [stamp(name) for name in job.inputs]])


def portable(name: str, folder: Path) -> str:
    """The path from `folder`, which stays the same when both are moved or mounted elsewhere."""
    try:
        return os.path.relpath(name, folder).replace(os.sep, "/")
    except ValueError:  # on another drive
        return name


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
