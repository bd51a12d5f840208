"""Publish to an RTSP or RTMP server, or over SRT or UDP."""

import json
import os
import sys

from ...errors import InputError, suggestion
from ...frame import Frame
from ...net.address import scheme, with_login
from ...settings.live import OutputSettings
from ...util.process import PIPE_OPTIONS, SRT_LISTENS_FOR, PipeProcess, as_flags, system_ffmpeg
from ..encoder import EncoderConfig, Muxer
from .base import Output

_FORMATS = {"rtsp": "rtsp", "rtsps": "rtsp", "rtmp": "flv", "rtmps": "flv", "srt": "mpegts", "udp": "mpegts"}
_KEYFRAME_INTERVAL = 1.0
_PACKET_BYTES = "1316"  # seven transport-stream packets, which fit any network
_GRACE = 2.0
_OPEN_TIMEOUT_FACTOR = 3  # times the timeout
_RTMP_SECONDS = 24 * 86_400  # its timestamps, 31 bits of milliseconds, overflow on the 25th day


class StreamPublisher(Output):
    """Encodes here, and sends from a child process.

    PyAV holds the GIL while it connects and disconnects, so a silent server would freeze every thread.
    """

    backlog = 15

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        protocol = scheme(settings.url)
        if protocol not in _FORMATS and not settings.format:
            raise InputError(f"There is no protocol '{protocol}' to publish with: {suggestion(protocol, _FORMATS)}")
        format_name = settings.format or _FORMATS[protocol]
        self._encoder_config = EncoderConfig(format_name, settings)
        url = with_login(settings.url, settings.user, settings.password)
        options = {"flush_packets": "1", "rw_timeout": str(round(2e6 * settings.timeout))}
        if format_name == "rtsp":
            options |= {"rtsp_transport": settings.transport, "timeout": options["rw_timeout"]}
        if protocol in ("udp", "srt"):
            options["pkt_size"] = _PACKET_BYTES
        if protocol == "srt":
            options["listen_timeout"] = SRT_LISTENS_FOR
        options |= settings.ffmpeg
        if protocol == "srt":
            copy = [
                "-progress",
                "pipe:2",
                "-probesize",
                "32",
                "-f",
                "nut",
                "-i",
                "pipe:0",
                "-c",
                "copy",
                "-f",
                format_name,
            ]
            self._command = [*system_ffmpeg(), *copy, *as_flags(options), url]
            self._environment = None
        else:
            # Other users can read a command line, but not an environment.
            self._command = [sys.executable, "-P", os.path.join(os.path.dirname(__file__), "sender.py")]
            self._environment = {**os.environ, "STREAMFUSE_SEND": json.dumps([url, format_name, options])}
        self._longest = _RTMP_SECONDS if format_name == "flv" else float("inf")
        self._child: PipeProcess | None = None
        self._muxer: Muxer | None = None

    @property
    def connected(self) -> bool:
        child = self._child
        return bool(child and child.connected)

    def claim(self, *, overwrite: bool, resume: bool) -> None:
        self._encoder_config.check_opens()

    def write(self, frame: Frame) -> None:
        if self._muxer and (not self._muxer.accepts(frame) or frame.time - self._muxer.start > self._longest):
            self.close()
        if self._child is None or self._muxer is None:
            self._child = PipeProcess(self._command, _OPEN_TIMEOUT_FACTOR * self.settings.timeout, self._environment)
            self._muxer = Muxer(
                self._child, "nut", PIPE_OPTIONS, self._encoder_config, frame, self.rate, _KEYFRAME_INTERVAL
            )
        self._muxer.write(frame)
        self._child.check()
        if self._child.connected:
            self._child.timeout = self.settings.timeout
        elif frame.time - self._muxer.start > self._child.timeout:
            raise TimeoutError("it does not answer")

    def close(self) -> None:
        muxer = self._muxer
        child = self._child
        self._muxer = None
        self._child = None
        try:
            if muxer:
                muxer.close()
        finally:
            if child:
                child.close(_GRACE)

    def abort(self) -> None:
        if child := self._child:
            child.kill()
