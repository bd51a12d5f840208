"""A bounded ZeroMQ socket pair between two threads, whose sender never waits. Pixels are not copied."""

import itertools
import struct
import threading
import time

import zmq

from ... import wire
from ...frame import Frame
from ...meter import Counter
from ...sync.track import Arrival

_TIMES = struct.Struct("dd")
_context = zmq.Context(io_threads=0)
_numbers = itertools.count()


class LiveLink:
    """Holds the newest `depth` frames, and counts the rest as dropped.

    ZeroMQ would drop the newest, so a sender that finds the link full takes out the oldest itself.
    """

    def __init__(self, depth: int, changed: threading.Condition | None = None) -> None:
        self.changed = changed or threading.Condition()
        """Guards the sockets, and is notified at each frame. Links with one receiver share it."""
        self.waiting = 0
        self.dropped = Counter()
        self._depth = depth
        self._sender, self._receiver = _context.socket(zmq.PAIR), _context.socket(zmq.PAIR)
        for socket in (self._sender, self._receiver):
            socket.hwm, socket.linger = 2 * depth + 2, 0  # a sender learns of free room only now and then
        address = f"inproc://live-{next(_numbers)}"
        self._receiver.bind(address)
        self._sender.connect(address)

    def send(self, frame: Frame, arrived: float) -> None:
        parts = [_TIMES.pack(arrived, time.monotonic()), *wire.pack(frame)]
        with self.changed:
            if self._sender.closed:
                return
            if self.waiting == self._depth:
                self._receiver.recv_multipart(copy=False)
                self.waiting -= 1
                self.dropped.add()
            self._sender.send_multipart(parts, copy=False)
            self.waiting += 1
            self.changed.notify_all()

    def receive(self) -> Arrival | None:
        """The oldest frame, if there is any."""
        with self.changed:
            if not self.waiting:
                return None
            self.waiting -= 1
            times, *parts = self._receiver.recv_multipart(copy=False)
        return Arrival(wire.unpack(parts), *_TIMES.unpack(times.buffer))

    def close(self) -> None:
        with self.changed:
            self.waiting = 0
            self._sender.close()
            self._receiver.close()
