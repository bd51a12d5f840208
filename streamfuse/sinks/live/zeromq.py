"""Raw frames for any number of ZeroMQ subscribers. One that is slow misses frames."""

import zmq

from ...errors import InputError, reason
from ...frame import Frame
from ...net import wire
from ...net.endpoint import Endpoint, Socket
from ...settings.live import OutputSettings
from .base import Output


class FramePublisher(Output):
    backlog = 4

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._endpoint = Endpoint(settings.url, settings.key, settings.trust)
        self._socket: Socket | None = None

    def claim(self, *, overwrite: bool, resume: bool) -> None:
        try:
            self._socket = Socket(self._endpoint, publish=True)
        except (zmq.ZMQError, OSError) as error:
            why = zmq.strerror(error.errno) if isinstance(error, zmq.ZMQError) and error.errno else reason(error)
            raise InputError(f"Cannot listen on {self._endpoint.name}: {why}.") from None

    def write(self, frame: Frame) -> None:
        self._socket = self._socket or Socket(self._endpoint, publish=True)
        self._socket.socket.send_multipart(wire.pack(frame), copy=False)

    def close(self) -> None:
        if socket := self._socket:
            self._socket = None
            socket.close()
