"""Decode a file once for the several sources that are parts of it, such as its left and right halves."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from ..frame import Frame
from .recording import Recording

Decode = Callable[[float, int], Iterator[Frame]]

_MAX_AHEAD = 32  # frames; a reader that falls further behind decodes for itself


class SharedDecoder:
    """Gives each of `readers` callers of `decode`, on any threads, the frames of one pass through a file.

    One that asks for another start than the first did, or that falls far behind, gets a pass of its own.
    """

    def __init__(self, decode: Decode, readers: int) -> None:
        self._decode = decode
        self._readers = readers
        self._lock = threading.Lock()
        self._pass: _Pass | None = None

    def decode(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        with self._lock:
            if self._pass is None or self._pass.start != start or not self._pass.unclaimed:
                self._pass = _Pass(self._decode(start, threads * self._readers), start, self._readers)
            shared = self._pass
            reader = shared.unclaimed.pop()
            if not shared.unclaimed:
                self._pass = None  # so that the file closes with the last reader
        return self._read(shared, reader, threads)

    def _read(self, shared: "_Pass", reader: int, threads: int) -> Iterator[Frame]:
        last = None
        try:
            while frame := shared.next(reader):
                last = frame.time
                yield frame
            left_behind = reader not in shared.queues
        finally:
            shared.leave(reader)
        if left_behind:
            own = self._decode(shared.start if last is None else last, threads)
            yield from (frame for frame in own if last is None or frame.time > last)


def share_decoders(recordings: Sequence[Recording]) -> None:
    """Let the recordings that are different parts of one track of one file decode it together."""
    groups: dict[object, list[Recording]] = {}
    for recording in recordings:
        if recording.reading.options.crop and not recording.still:
            key = os.path.realpath(recording.name), recording.reading.options.track or 1, type(recording)
            groups.setdefault(key, []).append(recording)
    for group in groups.values():
        if len(group) > 1:
            shared = SharedDecoder(group[0].decode, len(group))
            for recording in group:
                recording.shared = shared


class _Pass:
    def __init__(self, frames: Iterator[Frame], start: float, readers: int) -> None:
        self.start = start
        self.unclaimed = list(range(readers))
        self.queues: dict[int, deque[Frame]] = {reader: deque() for reader in range(readers)}
        self._frames = frames
        self._error: Exception | None = None
        self._lock = threading.Lock()

    def next(self, reader: int) -> Frame | None:
        """None at the end, or if the reader was left behind."""
        with self._lock:
            queue = self.queues.get(reader)
            if queue is not None and not queue:
                self._advance()
            return queue.popleft() if queue else None

    def leave(self, reader: int) -> None:
        with self._lock:
            self.queues.pop(reader, None)

    def _advance(self) -> None:
        if self._error:
            raise self._error
        try:
            frame = next(self._frames, None)
        except Exception as error:
            self._error = error
            raise
        if frame:
            self.queues = {reader: queue for reader, queue in self.queues.items() if len(queue) < _MAX_AHEAD}
            for queue in self.queues.values():
                queue.append(frame)
