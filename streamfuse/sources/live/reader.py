"""Read any live source: its connection, its packet queue, the watchdog, reconnection and the clock.

Each connection has a thread that does all that may block, and that notes each packet's arrival time.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from ...errors import InputError, reason
from ...frame import Frame, Shape
from ...net.redact import redact
from ...sync.live import StreamClock
from ...thermal.layouts import LAYOUT_SHAPES
from ...util.backoff import Backoff
from ...util.meter import Counter
from ..filters import MAX_STARTING_FRAMES
from .base import MAX_LIVE_PIXELS, MalformedError, Pacer, Packet, Source

_SKIP_AFTER = 0.5  # seconds of undecoded data, past which decoding skips to the newest key frame
_MAX_SECONDS = 2.0  # past these, all of it is dropped, and decoding waits for the next key frame
_MAX_BYTES = 256 * 2**20
_MAX_PACKETS = 2000

_MAX_BACKOFF = 1.0
_MAX_BACKOFF_WHEN_REFUSED = 30.0  # cameras lock an account after a few wrong logins in a row
_OPEN_TIMEOUT_FACTOR = 3  # times the timeout: there is a handshake, and then a key frame to wait for
_STABLE_SECONDS = 10.0  # seconds of frames, after which a new fault is reported
_MAX_ABANDONED = 3
_START_DELAY = 0.25  # for files to open, so that they start to play at one moment

log = logging.getLogger(__name__)


class Connection:
    """One attempt to receive from a source, and the packets that wait for the decoder."""

    def __init__(self, source: Source, dropped: Counter, name: str) -> None:
        self.error: Exception | None = None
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
        if full or waited > (_SKIP_AFTER if packet.is_keyframe else _MAX_SECONDS):
            self._dropped.add(len(packets))
            packets.clear()
            self._needs_keyframe = {part.track for part in self._source.parts}
        if packet.is_keyframe:
            self._needs_keyframe.discard(packet.track)
        if packet.track in self._needs_keyframe:
            self._dropped.add()
        else:
            packets.append(packet)


class SourceReader:
    """Decodes one source on a thread, and calls `deliver(frame, arrived)` with frames timed on the monotonic clock."""

    def __init__(
        self, source: Source, number: int, deliver: Callable[[Frame, float], None], *, quiet: bool = False
    ) -> None:
        self.source = source
        settings = source.settings
        self.number = number
        self.name = settings.name
        self.state = "connecting"
        """Then `live`, `lost` or `ended`."""
        self.error: str | None = None
        self.frames = Counter()
        self.dropped = Counter()
        self.malformed = Counter()
        self._deliver = deliver
        self._timeout = settings.timeout
        self._shape: Shape | None = None
        self._reconnects = 0
        self._time = float("-inf")
        self._quiet = quiet  # a camera that keeps coming and going is reported once
        self._reported = False
        self._starting = 0
        self._parts = [self]
        self._connections: list[Connection] = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"streamfuse-decode-{number}", daemon=True)

    def start(self, pacer: Pacer) -> None:
        self.source.pacer = pacer
        self._thread.start()

    def adopt(self, other: "SourceReader") -> bool:
        """Decode for `other` too, if it is another part of the same stream. Then it needs no `start`."""
        if not self.source.can_receive_for(other.source):
            return False
        self._parts.append(other)
        self.source.parts.append(other.source)
        other.dropped = self.dropped
        other.malformed = self.malformed
        return True

    def stop(self) -> None:
        self._stop.set()
        for connection in self._connections:
            connection.abandon()

    def join(self, deadline: float) -> None:
        for thread in [self._thread, *(connection.thread for connection in self._connections)]:
            if thread.is_alive():
                thread.join(max(0.0, deadline - time.monotonic()))

    def status(self) -> dict[str, Any]:
        return {
            "number": self.number,
            "name": self.name,
            "state": self.state,
            "error": self.error,
            "rate": round(self.frames.rate, 2),
            "size": self._shape and list(self._shape[::-1]),
            "frames": self.frames.count,
            "dropped": self.dropped.count,
            "malformed": self.malformed.count,
            "reconnects": self._reconnects,
        }

    def _run(self) -> None:
        backoff = Backoff()
        while not self._stop.is_set():
            self._connections = [old for old in self._connections if old.thread.is_alive()]
            if len(self._connections) > _MAX_ABANDONED:
                self._stop.wait(_MAX_BACKOFF)
                continue
            connection = Connection(self.source, self.dropped, f"streamfuse-receive-{self.number}")
            self._connections.append(connection)
            began = time.monotonic()
            before = self.frames.count
            try:
                self._decode_until_closed(connection)
            except Exception as error:
                if self.frames.count > before and time.monotonic() - began > _STABLE_SECONDS:
                    backoff.reset()
                    self._quiet = False
                for part in self._parts:
                    part._mark_lost(error)
                refused = isinstance(error, PermissionError | InputError)
            else:
                for part in self._parts:
                    part.state = "ended"
                return
            finally:
                connection.abandon()
            self._stop.wait(backoff.next(_MAX_BACKOFF_WHEN_REFUSED if refused else _MAX_BACKOFF))

    def _decode_until_closed(self, connection: Connection) -> None:
        clocks = {part.track: StreamClock(bursts=self.source.bursts) for part in self.source.parts}
        timeout = _OPEN_TIMEOUT_FACTOR * self._timeout
        last = time.monotonic()
        while not (connection.closed or self._stop.is_set()):
            if (packet := connection.next(self._timeout / 10)) and self._decode(packet, clocks[packet.track]):
                timeout = self._timeout
                last = time.monotonic()
            elif self.source.has_watchdog and time.monotonic() - last > timeout:
                raise TimeoutError(f"no picture for {timeout:g} s")
        if connection.error and not self._stop.is_set():
            raise connection.error

    def _decode(self, packet: Packet, clock: StreamClock) -> bool:
        try:
            frames = list(packet.decode())
        except MalformedError as error:
            if not self.malformed.count and self.state == "live":
                log.warning("Source %d sent damaged data, which is dropped: %s.", self.number, redact(reason(error)))
            self.malformed.add()
            return False
        for frame in frames:
            rows, columns = frame.shape
            if rows * columns > MAX_LIVE_PIXELS:
                raise InputError(
                    f"it is {columns}x{rows}, past the limit of {MAX_LIVE_PIXELS:,} pixels for live frames"
                )
            if (captured := clock.capture_time(frame.time, packet.first_byte or packet.arrived)) is not None:
                for part in self._parts:
                    if part.source.track == packet.track:
                        part._take(frame, captured, packet.arrived)
        return bool(frames)

    def _take(self, frame: Frame, captured: float, arrived: float) -> None:
        source_filter = self.source.filter
        if source_filter.has_options or frame.thermogram or frame.shape in LAYOUT_SHAPES:
            if self._starting < MAX_STARTING_FRAMES and source_filter.is_starting(frame):
                self._starting += 1
                return
            frame = source_filter.apply(frame)
        self._shape = frame.shape
        self._time = max(captured, self._time + 1e-4)
        self._mark_live()
        self.frames.add()
        self._deliver(frame.at(self._time), arrived)

    def _mark_live(self) -> None:
        if self.state == "lost":
            self._reconnects += 1
            if self._reported:
                log.info("Source %d (%s) is up.", self.number, self.name)
        self.state = "live"
        self.error = None
        self._reported = False

    def _mark_lost(self, error: Exception) -> None:
        self.state = "lost"
        self.error = redact(reason(error))
        if not self._quiet:
            self._quiet = self._reported = True
            log.warning("Source %d (%s) is down, and will be retried: %s.", self.number, self.name, self.error)


def start_together(readers: Sequence[SourceReader]) -> None:
    """Start the readers with one pacer, so that files play in step. The parts of one stream share one connection."""
    leaders: list[SourceReader] = []
    for reader in readers:
        if not any(leader.adopt(reader) for leader in leaders):
            leaders.append(reader)
    pacer = Pacer(time.monotonic() + _START_DELAY)
    for reader in leaders:
        reader.start(pacer)
