"""Jobs as the subfolders of a folder."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError, reason
from ...sources.names import PICTURE_SUFFIXES, VIDEO_SUFFIXES, members, natural_order

_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found")


def folder_jobs(folder: Path, outputs: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    for subfolder in _subfolders(str(folder)):
        if os.path.realpath(subfolder) != os.path.realpath(outputs):
            try:
                sources = _sources(subfolder)
            except InputError:
                sources = [subfolder]  # the job fails alone, when it opens this
            yield os.path.basename(subfolder), {"sources": sources}


def _sources(folder: str) -> list[str]:
    """Its videos and frame folders; pictures count only where those are too few, as beside them they are previews."""
    frames = [subfolder for subfolder in _subfolders(folder) if members(subfolder, PICTURE_SUFFIXES)]
    videos, pictures = members(folder, VIDEO_SUFFIXES), members(folder, PICTURE_SUFFIXES)
    moving = natural_order([*videos, *frames])
    return moving if len(moving) > 1 else pictures if len(pictures) > 1 and not videos else moving or pictures


def _subfolders(folder: str) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            visible = (entry for entry in entries if not entry.name.startswith(".") and entry.is_dir())
            return natural_order(entry.path for entry in visible if entry.name not in _SYSTEM_FOLDERS)
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {reason(error)}.") from None
