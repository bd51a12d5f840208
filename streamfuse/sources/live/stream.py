"""A network stream: RTSP, HTTP MJPEG, HLS, RTMP, SRT, UDP."""

from collections.abc import Iterator
from contextlib import contextmanager

import av
from av.container import InputContainer

from ...errors import InputError, suggestion
from ...net.address import scheme, with_login
from ...settings.live import SourceSettings
from ...settings.source import Role
from ...util.process import PIPE_OPTIONS, SRT_LISTENS_FOR, PipeProcess, as_flags, system_ffmpeg
from .demuxer import DemuxedSource

_SCHEMES = ["rtsp", "rtsps", "http", "https", "rtmp", "rtmps", "srt", "udp", "rtp", "tcp", "tls", "ftp"]
_SCHEMES += ["rtmpe", "rtmpt", "rtmpts", "udplite", "srtp", "mmsh", "mmst", "unix"]


class Stream(DemuxedSource):
    def __init__(self, settings: SourceSettings, role: Role = "picture") -> None:
        super().__init__(settings, role)
        self._scheme = scheme(settings.url)
        if self._scheme not in _SCHEMES:
            raise InputError(f"There is no protocol '{self._scheme}' to read: {suggestion(self._scheme, _SCHEMES)}")
        self._url = with_login(settings.url, settings.user, settings.password)
        self._ffmpeg = system_ffmpeg() if self._scheme == "srt" else None

    @contextmanager
    def open(self) -> Iterator[InputContainer]:
        try:
            with self._relayed(self._ffmpeg) if self._ffmpeg else self._direct() as container:
                yield container
        except (av.HTTPUnauthorizedError, av.HTTPForbiddenError):
            raise PermissionError("it refuses the login") from None
        except av.ExitError:
            raise TimeoutError("it does not answer") from None

    def is_finite(self, container: InputContainer) -> bool:
        return self._scheme in ("http", "https", "ftp") and super().is_finite(container)

    def parser_delays(self, container: InputContainer) -> bool:
        return bool(self._ffmpeg) or super().parser_delays(container)

    def _direct(self) -> InputContainer:
        options = {}
        if self._scheme in ("rtsp", "rtsps"):
            options = {"rtsp_transport": self.settings.transport, "allowed_media_types": "video"}
        if self._scheme in ("udp", "rtp") or self.settings.transport == "udp":
            options |= {"buffer_size": str(2**22), "overrun_nonfatal": "1"}  # a key frame comes as one rush of packets
        return self.open_container(self._url, self.settings.format, options)

    @contextmanager
    def _relayed(self, command: list[str]) -> Iterator[InputContainer]:
        options = {"analyzeduration": "2M", "listen_timeout": SRT_LISTENS_FOR} | self.settings.ffmpeg
        copy = ["-map", "0:v", "-c", "copy", *as_flags(PIPE_OPTIONS), "-f", "nut", "pipe:1"]
        relay = PipeProcess([*command, *as_flags(options), "-i", self._url, *copy], 3 * self.settings.timeout)
        try:
            with self.open_container(relay, "nut", {}) as container:
                relay.timeout = self.settings.timeout
                yield container
        except av.FFmpegError:
            relay.check(wait=1)
            raise
        finally:
            relay.close()
