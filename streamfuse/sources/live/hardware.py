"""Decode on a GPU or a video engine, and in software from the moment that this fails."""

from collections.abc import Callable

import av
from av.codec.hwaccel import HWAccel, hwdevices_available
from av.video.codeccontext import VideoCodecContext

from ...errors import InputError, reason, suggestion

_OWN_DECODERS = ("qsv", "amf", "v4l2m2m", "rkmpp")  # FFmpeg has these as decoders, such as h264_qsv
_DEVICES = ("cuda", "vaapi", "videotoolbox", "d3d11va", "d3d12va", "dxva2", "vdpau", "vulkan", "drm")
_MAX_SILENT_PACKETS = 30
_FAILURES = av.FFmpegError, ValueError, RuntimeError


def check_hwaccel(name: str) -> None:
    if name not in (known := ("auto", *_DEVICES, *_OWN_DECODERS)):
        raise InputError(f"There is no hwaccel '{name}': {suggestion(name, known)}")


def open_decoder(name: str, software: VideoCodecContext) -> VideoCodecContext:
    """A decoder of this kind for the same stream. It raises if the hardware or its driver is missing."""
    if name in _OWN_DECODERS and f"{software.name}_{name}" in av.codecs_available:
        context = av.CodecContext.create(f"{software.name}_{name}", "r")
    elif name in hwdevices_available():
        context = av.CodecContext.create(software.name, "r", HWAccel(name, allow_software_fallback=False))
    else:
        raise ValueError("this PyAV is built without it")
    assert isinstance(context, VideoCodecContext)
    context.extradata = software.extradata
    context.width = software.width
    context.height = software.height
    context.options = dict(software.options)
    context.open()
    return context


class HardwareDecoder:
    """Takes the place of the `software` decoder, and calls `report(cause)` when it hands the work back to it."""

    def __init__(self, name: str, software: VideoCodecContext, report: Callable[[str], None]) -> None:
        self.name = "software"
        self.context = software
        self._software = software
        self._report = report
        self._unanswered: list[av.Packet] = []
        causes = []
        for candidate in (*_DEVICES, *_OWN_DECODERS) if name == "auto" else (name,):
            try:
                self.context = open_decoder(candidate, software)
            except _FAILURES as error:
                causes.append(reason(error))
            else:
                self.name = candidate
                return
        report(f"there is no device for {software.name}" if name == "auto" else causes[0])

    def decode(self, packet: av.Packet) -> list[av.VideoFrame]:
        if self.context is self._software:
            return self.context.decode(packet)
        if self._unanswered or packet.is_keyframe:
            self._unanswered.append(packet)
        try:
            pictures = self.context.decode(packet)
        except _FAILURES as error:
            if not packet.is_keyframe and isinstance(error, av.FFmpegError):
                raise  # as after a lost packet; a decoder that has broken also fails at the next key frame
            return self._fall_back(reason(error))
        if pictures:
            self._unanswered.clear()
        return self._fall_back("it gives no picture") if len(self._unanswered) > _MAX_SILENT_PACKETS else pictures

    def _fall_back(self, cause: str) -> list[av.VideoFrame]:
        self._report(cause)
        self.name = "software"
        self.context = self._software
        packets = self._unanswered
        self._unanswered = []
        return [picture for packet in packets for picture in self.context.decode(packet)]
