"""The bounded frame queue between two threads, on a ZeroMQ socket pair. Pixels are not copied."""

import itertools
import struct
import threading
import time
from collections import deque
from collections.abc import Iterator

import zmq

from ..frame import Frame
from ..net import wire
from ..sync.live import Arrival
from ..util.meter import Counter

_TIMES = struct.Struct("dd")
_context = zmq.Context(io_threads=0)
_context.set(zmq.MAX_SOCKETS, 16_384)  # two for each queue of every job in this process
_numbers = itertools.count()


class Stopped(Exception):
    """The queue was closed, so its other end will never answer."""


class FrameQueue:
    """Holds up to `depth` frames. When it is full the sender waits, or, if it is `live`, the oldest frame is dropped.

    Any thread may call any method. Queues that have one receiver may share the condition `changed`.
    """

    def __init__(self, depth: int, *, live: bool = False, changed: threading.Condition | None = None) -> None:
        self.changed = changed or threading.Condition()
        """Guards the sockets, and is notified whenever a waiting thread may go on."""
        self.waiting = 0
        self.dropped = Counter()
        self.ended = False
        self._closed = False
        self._depth = depth
        self._live = live
        # A message has no room for the temperatures of a fused frame, so they wait beside it.
        self._radiometric: deque[Frame | None] = deque()
        self._sender = _context.socket(zmq.PAIR)
        self._receiver = _context.socket(zmq.PAIR)
        for socket in (self._sender, self._receiver):
            socket.hwm = 2 * depth + 2  # never reached, although a sender learns of free room only now and then
            socket.linger = 0
        address = f"inproc://frames-{next(_numbers)}"
        self._receiver.bind(address)
        self._sender.connect(address)

    def send(self, frame: Frame, arrived: float = 0.0) -> None:
        """`arrived` is when a live frame reached this machine. Once closed, only a live queue raises no `Stopped`."""
        parts = [_TIMES.pack(arrived, time.monotonic()), *wire.pack(frame, temperatures=False)]
        with self.changed:
            if not self._live:
                self.changed.wait_for(lambda: self.waiting < self._depth)
            if self._closed:
                if self._live:
                    return
                raise Stopped
            if self.waiting == self._depth:  # ZeroMQ itself would drop the newest
                self._receiver.recv_multipart(copy=False)
                self._radiometric.popleft()
                self.waiting -= 1
                self.dropped.add()
            self._sender.send_multipart(parts, copy=False)
            self._radiometric.append(frame if frame.thermogram else None)
            self.waiting += 1
            self.changed.notify_all()

    def receive(self, *, block: bool = False) -> Arrival | None:
        """The oldest frame, or None if there is none. With `block`, None means that no more will come."""
        with self.changed:
            if block:
                self.changed.wait_for(lambda: self.waiting or self.ended)
            if not self.waiting:
                return None
            self.waiting -= 1
            times, *parts = self._receiver.recv_multipart(copy=False)
            radiometric = self._radiometric.popleft()
            if not self._live:
                self.changed.notify_all()
        return Arrival(radiometric or wire.unpack(parts), *_TIMES.unpack(times.buffer))

    def __iter__(self) -> Iterator[Frame]:
        """Every frame up to the end; `Stopped` if the queue is closed before that."""
        while arrival := self.receive(block=True):
            yield arrival.frame
        if self._closed:
            raise Stopped

    def end(self) -> None:
        """Tell the receiver that no more frames come after those that are waiting."""
        with self.changed:
            self.ended = True
            self.changed.notify_all()

    def close(self) -> None:
        """Discard the waiting frames, and wake both ends."""
        with self.changed:
            self._closed = True
            self.waiting = 0
            self._radiometric.clear()
            self._sender.close()
            self._receiver.close()
            self.end()
