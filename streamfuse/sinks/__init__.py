"""Where frames go."""

import os
from typing import TYPE_CHECKING

from ..util.registry import Registry

if TYPE_CHECKING:
    from .file import FileSink

FILE_SINKS: "Registry[type[FileSink]]" = Registry(
    "kind of output",
    {
        "folder": "streamfuse.sinks.pictures:FrameFolder",
        "still": "streamfuse.sinks.pictures:StillFile",
        "video": "streamfuse.sinks.video:VideoFile",
    },
)
STILL_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")


def kind_of_output(name: str) -> str:
    suffix = os.path.splitext(name)[1].lower()
    if not suffix or name.endswith(("/", os.sep)) or os.path.isdir(name):
        return "folder"
    return "still" if suffix in STILL_SUFFIXES else "video"
