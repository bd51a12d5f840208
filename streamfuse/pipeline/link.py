"""A bounded ZeroMQ socket pair between two threads. Pixels are not copied."""

import threading
from collections.abc import Iterator

import zmq

from .. import wire
from ..frame import Frame

_PATIENCE_MS = 100  # how long a stage may take to notice that it should stop


class Stopped(Exception):
    """The pipeline has stopped, so the other end of a link will never answer."""


class Link:
    """Holds up to 2 * `depth` frames; then the sender waits. One thread sends and one receives."""

    def __init__(self, context: zmq.Context, stop: threading.Event, depth: int = 1) -> None:
        self._stop = stop
        self._sender, self._receiver = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
        for socket in (self._sender, self._receiver):
            socket.hwm, socket.linger = depth, 0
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
