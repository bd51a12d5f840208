"""What a kind of live source does, and the pacing of stored frames. For deadlines and reconnection see `reader`."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from threading import Event
from typing import ClassVar

from ...frame import Frame
from ...settings.live import SourceSettings
from ...util.meter import Meter

_BEHIND = 1.0  # seconds; past this it goes on from the present, and does not rush to catch up

MAX_LIVE_PIXELS = 2**26


class Pacer:
    def __init__(self, epoch: float | None = None, longest_gap: float = float("inf")) -> None:
        """Timestamp 0 is due at `epoch`; by default the first timestamp is due at once."""
        self._epoch = epoch
        self._longest_gap = longest_gap

    def lateness(self, stamp: float) -> float:
        return 0.0 if self._epoch is None else time.monotonic() - self._epoch - stamp

    def wait(self, stamp: float, stop: Event) -> float:
        """Sleep until this timestamp is due, and give that moment."""
        now = time.monotonic()
        if self._epoch is None or not -_BEHIND < self._epoch + stamp - now < self._longest_gap:
            self._epoch = now - stamp
        while (due := self._epoch + stamp) > now and not stop.wait(due - now):  # another thread may move the epoch
            now = time.monotonic()
        return due


class MalformedError(Exception):
    """One piece made no sense. It is counted and dropped, and the source goes on."""


@dataclass(frozen=True, slots=True)
class Packet:
    """Data as it came, not yet decoded."""

    arrived: float
    decode: Callable[[], Iterable[Frame]]
    """Gives frames with the stream's own timestamps, or NaN for none."""
    size: int
    key: bool = True
    """Whether decoding can start here."""
    began: float | None = None
    """When its first bytes came, if that was well before `arrived`."""


class Source(ABC):
    """Making one checks its settings and opens nothing."""

    bursts: ClassVar[bool] = False
    """Whether it may open with old frames that come all at once."""
    watched: ClassVar[bool] = True
    """Whether a long silence is a fault."""

    def __init__(self, settings: SourceSettings) -> None:
        self.settings = settings
        self.rate = settings.rate
        """The frames a second that it declares, once it is open."""
        self.files: list[str] = []
        self.meter = Meter()
        """Times the decoding."""
        self.pacer = Pacer()
        """The clock that files play by. All share one, so that they stay in step even if one falls behind."""

    @abstractmethod
    def receive(self, stop: Event) -> Iterator[Packet]:
        """Open the source and give its data until `stop` is set. Return if it has a natural end; raise if it breaks."""
