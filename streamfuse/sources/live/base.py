"""The interface of a live source, the pacing of stored frames, and one connection with its queue of packets.

For timeouts and reconnection see `reader`.
"""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from threading import Event
from typing import ClassVar

from ...frame import Frame
from ...media.audio import AudioPacket, AudioTrack
from ...settings.live import SourceSettings
from ...settings.source import Role, SourceOptions
from ...util.meter import Counter, Meter
from ..filters import SourceFilter

_MAX_LATENESS = 1.0  # seconds; past this it goes on from the present, and does not rush to catch up

# Seconds of undecoded data, past which decoding skips to a key frame that has just come.
_SKIP_AFTER = 0.5
_SKIP_PREDICTED_AFTER = 1.5  # the pipeline gets time to shed other work first
_MAX_SECONDS = 4.0  # past these, all of it is dropped, and decoding waits for the next key frame
_MAX_BYTES = 256 * 2**20
_MAX_PACKETS = 2000

MAX_LIVE_PIXELS = 2**26

log = logging.getLogger(__name__)


class Pacer:
    """Releases stored frames in real time, like FFmpeg's `-re`."""

    def __init__(self, epoch: float | None = None, max_gap: float = float("inf")) -> None:
        """Timestamp 0 is due at `epoch`; by default the first timestamp is due at once."""
        self._epoch = epoch
        self._max_gap = max_gap

    def lateness(self, timestamp: float) -> float:
        return 0.0 if self._epoch is None else time.monotonic() - self._epoch - timestamp

    def wait(self, timestamp: float, stop: Event) -> float:
        """Sleep until this timestamp is due, and give that moment."""
        now = time.monotonic()
        if self._epoch is None or not -_MAX_LATENESS < self._epoch + timestamp - now < self._max_gap:
            self._epoch = now - timestamp
        while (due := self._epoch + timestamp) > now and not stop.wait(due - now):  # another thread may move the epoch
            now = time.monotonic()
        return due


class MalformedError(Exception):
    """One packet cannot be decoded. It is counted and dropped, and the source goes on."""


@dataclass(frozen=True, slots=True)
class Packet:
    """Data as it arrived, not yet decoded."""

    arrived: float
    decode: Callable[[], Iterable[Frame]]
    """Gives frames with the stream's own timestamps, or NaN for none."""
    size: int
    is_keyframe: bool = True
    """Whether decoding can start here."""
    first_byte: float | None = None
    """When its first bytes came, if that was well before `arrived`."""
    track: int = 1
    timestamp: float | None = None
    """That of its frame, if the decoder may give the frame later."""
    sender_offset: float | None = None
    """Added to a timestamp, it gives the time of capture by the camera's clock, on the scale of `time.monotonic`."""


class Source(ABC):
    """Creating one checks its settings and opens nothing."""

    bursts: ClassVar[bool] = False
    """Whether it may open with old frames that come all at once."""
    has_watchdog: ClassVar[bool] = True
    """Whether a long time without frames is a fault."""
    is_local: ClassVar[bool] = False
    """Whether its frames arrive as soon as they are captured."""

    def __init__(self, settings: SourceSettings, role: Role = "picture") -> None:
        self.settings = settings
        self.filter = SourceFilter(settings, settings.name)
        self.track = settings.track or 1
        self.parts: list[Source] = [self]
        """The sources that this one receives for: itself, and other crops and tracks of the same stream."""
        self.tracks: list[str] = []
        """Each video track in words, once it is open."""
        self.rate = settings.rate
        """The frames a second that it declares, once it is open."""
        self.files: list[str] = []
        self.meter = Meter()
        """Times the decoding."""
        self.pacer = Pacer()
        """The clock that files play by. All share one, so that they stay in step even if one falls behind."""
        self.timeout = settings.timeout
        self.can_freeze = self.has_watchdog
        """Whether its pictures come from a sensor, so that one without any noise is suspect."""
        self.decoder = "software"
        self.skip_nonref = False
        """Any thread may set it, to save the decoding of frames that no other frame needs."""
        self.wants_audio = False
        self.audio_track: AudioTrack | None = None
        """Set when it opens, if audio is wanted and there is some."""
        self.malformed = Counter()
        """Frames that were damaged or lost on their way."""
        self.warnings: dict[str, str] = {}
        """By subject, what is not as the user asked or would expect."""

    def warn(self, subject: str, predicate: str | None) -> None:
        """Log "The source NAME `predicate`." unless it is known, and keep it for the status. None withdraws it."""
        if predicate and self.warnings.get(subject) != predicate:
            log.warning("The source %s %s.", self.settings.name, predicate)
        others = {key: text for key, text in self.warnings.items() if key != subject}
        self.warnings = others | ({subject: predicate} if predicate else {})

    def can_receive_for(self, other: "Source") -> bool:
        """Whether `other` is another part of the same stream, so that one connection and one decoder serve both."""
        ours, theirs = (dict(source.settings) for source in (self, other))
        different = {key for key in ours if ours[key] != theirs[key]}
        return bool(different & {"crop", "track"}) and different <= {"offset", *SourceOptions.model_fields}

    @abstractmethod
    def receive(self, stop: Event) -> Iterator[Packet | AudioPacket]:
        """Open the source and give its data until `stop` is set. Return if it has a natural end; raise if it breaks."""


class Connection:
    """One attempt to receive from a source, and the packets that wait for the decoder. Audio does not wait.

    Its thread does all that may block, and notes each packet's arrival time.
    """

    def __init__(
        self, source: Source, dropped: Counter, name: str, on_audio: Callable[[AudioPacket], None] | None = None
    ) -> None:
        self.error: Exception | None = None
        self.dropped_at = float("-inf")
        """When a packet was last dropped because decoding was behind."""
        self._on_audio = on_audio
        self._source = source
        self._dropped = dropped
        self._packets: deque[Packet] = deque()
        self._needs_keyframe: set[int] = set()  # tracks
        self._finished = False
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)
        self.thread.start()

    @property
    def closed(self) -> bool:
        """True once no more will come."""
        return self._stop.is_set() or (self._finished and not self._packets)

    @property
    def backlog(self) -> float:
        """Seconds from the oldest packet that waits to the newest."""
        with self._changed:
            return self._packets[-1].arrived - self._packets[0].arrived if self._packets else 0.0

    def next(self, timeout: float) -> Packet | None:
        with self._changed:
            self._changed.wait_for(lambda: self._packets or self.closed, timeout)
            return self._packets.popleft() if self._packets else None

    def abandon(self) -> None:
        """Returns at once. FFmpeg cannot be interrupted, so the thread ends at its next data or its own timeout."""
        with self._changed:
            self._stop.set()
            self._packets.clear()
            self._changed.notify_all()

    def _run(self) -> None:
        try:
            for packet in self._source.receive(self._stop):
                if isinstance(packet, AudioPacket):
                    if self._on_audio:
                        self._on_audio(packet)
                    continue
                with self._changed:
                    if not self._stop.is_set():
                        self._put(packet)
                        self._changed.notify_all()
        except Exception as error:
            self.error = error.with_traceback(None)
        with self._changed:
            self._finished = True
            self._changed.notify_all()

    def _put(self, packet: Packet) -> None:
        packets = self._packets
        waited = packet.arrived - packets[0].arrived if packets else 0.0
        full = len(packets) >= _MAX_PACKETS or sum(old.size for old in packets) > _MAX_BYTES
        limit = _MAX_SECONDS
        if packet.is_keyframe:
            limit = _SKIP_AFTER if all(old.is_keyframe for old in packets) else _SKIP_PREDICTED_AFTER
        if full or waited > limit:
            self._dropped.add(len(packets))
            packets.clear()
            self._needs_keyframe = {part.track for part in self._source.parts}
        if packet.is_keyframe:
            self._needs_keyframe.discard(packet.track)
        if packet.track in self._needs_keyframe:
            self._dropped.add()
            self.dropped_at = time.monotonic()
        else:
            packets.append(packet)
