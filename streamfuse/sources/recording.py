"""A source that is all there already, and can wait."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction

from ..frame import Frame
from ..media.metadata import Metadata

DEFAULT_RATE = Fraction(25)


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
    has_sound = False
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
