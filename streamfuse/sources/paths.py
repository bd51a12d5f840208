"""What a source's name stands for: a file, a folder of frames or a wildcard."""

import glob
import os
import re
from collections.abc import Iterable

from ..errors import InputError, reason

# What Pillow reads, and then what is left to FFmpeg.
_PILLOW_SUFFIXES = {
    *(".bmp", ".j2k", ".jfif", ".jp2", ".jpe", ".jpeg", ".jpg", ".pbm"),
    *(".png", ".tga", ".tif", ".tiff", ".webp"),
}
PICTURE_SUFFIXES = _PILLOW_SUFFIXES | {".avif", ".dpx", ".exr", ".gif", ".pam", ".pgm", ".pnm", ".ppm"}
THERMAL_SUFFIXES = {".csv", ".fff", ".irg", ".npy", ".tsv"}
"""Thermal pictures. In a folder they count only if it has no others, as a CSV beside those is a log."""
VIDEO_SUFFIXES = {
    *(".csq", ".seq"),
    *(".264", ".265", ".3gp", ".asf", ".avi", ".dv", ".flv", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mjpeg"),
    *(".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".nut", ".ogv", ".ts", ".vob", ".webm", ".wmv", ".y4m"),
}


def suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def natural_order(names: Iterable[str]) -> list[str]:
    """Sorted so that `2.png` comes before `10.png`, whatever the case."""

    def key(name: str) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", name.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], name

    return sorted(names, key=key)


def is_collection(name: str) -> bool:
    """Whether `name` is a folder, or a wildcard that no file is called."""
    return os.path.isdir(name) or (not os.path.exists(name) and any(mark in name for mark in "*?["))


def kind_of(name: str) -> str:
    if is_collection(name):
        return "sequence"
    if not os.path.exists(name):
        raise InputError(f"Cannot read {name}: there is no such file or folder.")
    if not os.path.isfile(name):
        raise InputError(f"Cannot read {name}: it is not a regular file.")
    return "picture" if suffix(name) in _PILLOW_SUFFIXES and not _is_animated_png(name) else "video"


def _is_animated_png(name: str) -> bool:
    """FFmpeg reads those, with their times."""
    try:
        with open(name, "rb") as file:
            start = file.read(1024)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {reason(error)}.") from None
    return start.startswith(b"\x89PNG") and b"\0\0\0\x08acTL" in start


def members(name: str, suffixes: set[str]) -> list[str]:
    """The files of a folder or wildcard that have one of `suffixes`, in natural order; hidden files are skipped."""
    try:
        if os.path.isdir(name):
            found = [os.path.join(name, entry) for entry in os.listdir(name)]
        else:
            folder, pattern = os.path.split(name)
            found = glob.glob(os.path.join(glob.escape(folder), pattern) if os.path.isdir(folder) else name)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {reason(error)}.") from None
    visible = (path for path in found if not os.path.basename(path).startswith("."))
    return natural_order(path for path in visible if suffix(path) in suffixes and os.path.isfile(path))


def frame_files(name: str) -> list[str]:
    """The pictures of a folder or wildcard."""
    return members(name, PICTURE_SUFFIXES) or members(name, THERMAL_SUFFIXES)
