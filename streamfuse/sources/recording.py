"""Offline sources, which can wait for their reader: the interface, and image sequences."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction

from ..errors import InputError
from ..frame import Frame
from ..media.metadata import Metadata
from . import open_recording, read_still
from .paths import PICTURE_SUFFIXES, members

DEFAULT_RATE = Fraction(25)

log = logging.getLogger(__name__)


class Recording(ABC):
    """A file or folder, checked when it is opened. It holds nothing open except while `frames` is being read."""

    rate = DEFAULT_RATE
    """Frames a second: an average, if they vary."""
    timed = False
    """Whether the rate is its own. If not, as for a folder, it may be set before reading."""
    count: int | None = None
    """The number of frames, which for a video is an estimate."""
    pixels = 0
    """Of the first frame."""
    codec = ""
    has_audio = False
    origin = 0.0
    """The time in the file, in seconds, of the first frame."""
    metadata = Metadata()

    def __init__(self, name: str) -> None:
        self.name = name
        self.files = [name]

    @property
    def still(self) -> bool:
        return self.count == 1 and not self.timed

    @abstractmethod
    def frames(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        """Upright frames with rising times, the first of all at 0. They begin at or before `start` seconds."""


class ImageSequence(Recording):
    """A folder or wildcard of pictures, in natural order."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.files = members(name, PICTURE_SUFFIXES)
        if not self.files:
            raise InputError(f"Cannot read {name}: there are no pictures there.")
        self.count = len(self.files)
        for path in self.files:
            try:
                first = open_recording(path)
            except InputError as error:
                failure = error
            else:
                self.pixels = first.pixels
                self.codec = first.codec
                self.metadata = first.metadata
                return
        raise failure

    def frames(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        for index in range(min(max(int(start * self.rate), 0), len(self.files) - 1), len(self.files)):
            try:
                frame = read_still(self.files[index])
            except InputError as error:
                log.warning("Frame %d of %s is left out. %s", index + 1, self.name, error)
            else:
                yield frame.at(float(index / self.rate))
