"""Frames from `streamfuse publish`, or from any program that sends the same message."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from threading import Event

import zmq

from ...errors import InputError, reason
from ...frame import Frame
from ...net import wire
from ...net.endpoint import Endpoint, Socket
from ...settings.live import SourceSettings
from ...settings.source import Role
from ...thermal.radiometry import LinearScale, Thermogram
from .base import MAX_LIVE_PIXELS, MalformedError, Packet, Source

_POLL_MS = 100


class Subscriber(Source):
    def __init__(self, settings: SourceSettings, role: Role = "picture") -> None:
        super().__init__(settings, role)
        self._endpoint = Endpoint(settings.url, settings.key, settings.trust)
        if len(self._endpoint.trusted) > 1:
            raise InputError(f"The source {settings.name} has one publisher, so 'trust' takes that one's key file.")
        if self.track > 1:
            raise InputError(f"There is no track {self.track} in {settings.name}, which has only 1.")
        if "*" in self._endpoint.address:
            raise InputError(f"The source {settings.name} must name the publisher's host.")

    def receive(self, stop: Event) -> Iterator[Packet]:
        with closing(Socket(self._endpoint, publish=False)) as end:
            while not stop.is_set():
                if end.socket.poll(_POLL_MS):
                    parts = end.socket.recv_multipart(copy=False)
                    yield Packet(time.monotonic(), partial(self._unpack, parts), sum(map(len, parts)))

    def _unpack(self, parts: Sequence[zmq.Frame]) -> list[Frame]:
        with self.meter:
            try:
                frame = wire.unpack(parts, _with_temperatures)
            except InputError as error:
                raise MalformedError(reason(error)) from None
        if frame.planes[0].size > MAX_LIVE_PIXELS:
            raise MalformedError(f"its frame is past the limit of {MAX_LIVE_PIXELS:,} pixels")
        return [frame]


def _with_temperatures(frame: Frame, gain: float, offset: float) -> Frame:
    return Thermogram(frame.planes[0], LinearScale(gain, offset), "a radiometric publisher").frame(frame.time)
