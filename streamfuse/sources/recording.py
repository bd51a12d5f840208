"""Offline sources, which can wait for their reader: the interface, and image sequences."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from ..errors import InputError
from ..frame import Frame
from ..media.metadata import Metadata
from ..settings.source import Role, SourceOptions
from ..thermal.values import ValueReader
from . import open_path
from .filters import SourceFilter
from .paths import frame_files

if TYPE_CHECKING:
    from .shared import SharedDecoder

DEFAULT_RATE = Fraction(25)

log = logging.getLogger(__name__)


@dataclass
class Reading:
    """How one source is to be read. The files of a folder share it, so that their numbers mean the same."""

    options: SourceOptions = field(default_factory=SourceOptions)
    role: Role = "picture"
    upright: bool = True
    """False to leave a thermal picture as it is stored, whatever its EXIF orientation."""

    def __post_init__(self) -> None:
        self.values = ValueReader(self.options.unit)

    @property
    def looks_for_heat(self) -> bool:
        """Whether a JPEG or TIFF is searched for measurements, or simply taken as the picture that it shows."""
        options = self.options
        asked = options.track or options.unit or options.conditions
        return options.layout != "none" and options.palette == "auto" and bool(asked or self.role != "picture")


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
    shared: "SharedDecoder | None" = None
    """Set if other sources are parts of the same frames."""

    def __init__(self, name: str, reading: Reading | None = None) -> None:
        self.name = name
        self.files = [name]
        self.reading = reading or Reading()
        self.filter = SourceFilter(self.reading.options, name)
        self.tracks: list[str] = []
        """Each video track in words, if the format has tracks."""

    @property
    def still(self) -> bool:
        return self.count == 1 and not self.timed

    def frames(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        """Upright frames with rising times, the first of all at 0. They begin at or before `start` seconds."""
        return self.filter.apply_all((self.shared or self).decode(start, threads))

    @abstractmethod
    def decode(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        """Like `frames`, before the source's options are applied."""

    def check_track(self) -> None:
        count = len(self.tracks) or 1
        if (track := self.reading.options.track or 1) > count:
            raise InputError(f"There is no track {track} in {self.name}, which has only {count}.")


class ImageSequence(Recording):
    """A folder or wildcard of pictures, in natural order."""

    def __init__(self, name: str, reading: Reading | None = None) -> None:
        super().__init__(name, reading)
        self.files = frame_files(name)
        if not self.files:
            raise InputError(f"Cannot read {name}: there are no pictures there.")
        self.count = len(self.files)
        for path in self.files:
            try:
                first = open_path(path, self.reading)
            except InputError as error:
                failure = error
            else:
                self.pixels = first.pixels
                self.codec = first.codec
                self.tracks = first.tracks
                self.metadata = first.metadata
                return
        raise failure

    def decode(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        for index in range(min(max(int(start * self.rate), 0), len(self.files) - 1), len(self.files)):
            try:
                frame = self._read(self.files[index])
            except InputError as error:
                log.warning("Frame %d of %s is left out. %s", index + 1, self.name, error)
            else:
                yield frame.at(float(index / self.rate))

    def _read(self, path: str) -> Frame:
        for frame in open_path(path, self.reading).decode():
            return frame
        raise InputError(f"Cannot read {path}: it holds no picture.")
