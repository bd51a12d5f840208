"""Bounded frame queues between threads, on ZeroMQ socket pairs. Pixels are not copied."""

import itertools
import struct
import threading
import time
from collections.abc import Iterator

import zmq

from ..frame import Frame
from ..net import wire
from ..sync.live import Arrival
from ..util.meter import Counter

_PATIENCE_MS = 100  # how long a stage may take to notice that it should stop

_TIMES = struct.Struct("dd")
_context = zmq.Context(io_threads=0)
_numbers = itertools.count()


class Stopped(Exception):
    """The pipeline has stopped, so the other end of a link will never answer."""


class FrameQueue:
    """Holds up to 2 * `depth` frames; then the sender waits. One thread sends and one receives."""

    def __init__(self, context: zmq.Context, stop: threading.Event, depth: int = 1) -> None:
        self._stop = stop
        self._sender = context.socket(zmq.PAIR)
        self._receiver = context.socket(zmq.PAIR)
        for socket in (self._sender, self._receiver):
            socket.hwm = depth
            socket.linger = 0
            socket.sndtimeo = socket.rcvtimeo = _PATIENCE_MS
        self._receiver.bind(f"inproc://link-{id(self)}")
        self._sender.connect(f"inproc://link-{id(self)}")

    def send(self, frame: Frame) -> None:
        self._send(wire.pack(frame))

    def end(self) -> None:
        """Tell the receiver that no more frames come."""
        self._send([b""])

    def __iter__(self) -> Iterator[Frame]:
        while not self._stop.is_set():
            try:
                parts = self._receiver.recv_multipart(copy=False)
            except zmq.Again:
                continue
            if len(parts) == 1:
                return
            yield wire.unpack(parts)
        raise Stopped

    def close(self) -> None:
        """Once both threads are done with it."""
        self._sender.close()
        self._receiver.close()

    def _send(self, parts: list[object]) -> None:
        while not self._stop.is_set():
            try:
                self._sender.send_multipart(parts, copy=False)
            except zmq.Again:
                continue
            return
        raise Stopped


class LiveFrameQueue:
    """Holds the newest `depth` frames, and counts the rest as dropped.

    ZeroMQ would drop the newest, so a sender that finds the link full takes out the oldest itself.
    """

    def __init__(self, depth: int, changed: threading.Condition | None = None) -> None:
        self.changed = changed or threading.Condition()
        """Guards the sockets, and is notified at each frame. Links with one receiver share it."""
        self.waiting = 0
        self.dropped = Counter()
        self._depth = depth
        self._sender = _context.socket(zmq.PAIR)
        self._receiver = _context.socket(zmq.PAIR)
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
