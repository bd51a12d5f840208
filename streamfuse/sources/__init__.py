"""Where frames come from."""

import os
from typing import TYPE_CHECKING

from ..errors import InputError
from ..util.registry import Registry

if TYPE_CHECKING:
    from ..frame import Frame
    from .recording import Recording

RECORDINGS: "Registry[type[Recording]]" = Registry(
    "kind of recording",
    {
        "picture": "streamfuse.sources.picture:PictureFile",
        "sequence": "streamfuse.sources.recording:ImageSequence",
        "video": "streamfuse.sources.video:VideoFile",
    },
)


def open_recording(name: str | os.PathLike[str]) -> "Recording":
    """A video file, a picture file, or a folder or wildcard of pictures; an `InputError` if nothing can be read."""
    from .paths import kind_of

    name = os.fspath(name)
    return RECORDINGS.load(kind_of(name))(name)


def read_still(name: str | os.PathLike[str]) -> "Frame":
    """The first frame of a recording."""
    for frame in open_recording(name).frames():
        return frame
    raise InputError(f"Cannot read {name}: it holds no picture.")
