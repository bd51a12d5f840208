"""Encode frames into a video stream of an open container."""

import os
from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer
from av.video.frame import PictureType
from av.video.stream import VideoStream

from ..convert import convert
from ..errors import InputError, reason
from ..frame import Frame
from ..media.planes import tag, to_av
from .codecs import Codec, stored_colour

_FINEST_CLOCK = 60_000  # MPEG-4 allows no finer one
_FIXED_RATE_CODECS = ("mpeg2video", "mpeg1video")


class Encoder:
    """Adds a stream for frames like `first` and opens its encoder. Later frames are converted to match."""

    def __init__(
        self,
        container: OutputContainer,
        codec: Codec,
        first: Frame,
        rate: Fraction,
        options: dict[str, str] | None = None,
    ) -> None:
        os.environ.setdefault("SVT_LOG", "1")  # or that encoder prints its settings
        self._shape = first.shape
        self._colour, self._planar, pixel_format = stored_colour(codec, first.colour, first.shape)
        # x264 copies each frame before `encode` returns.
        self._share = codec.name == "libx264"
        steps = (1, 1) if codec.name == "ffv1" else self._colour.subsampling
        self._padded = (first.shape[0] + -first.shape[0] % steps[0], first.shape[1] + -first.shape[1] % steps[1])
        fixed_rate = codec.form == "avi" or codec.name in _FIXED_RATE_CODECS
        self.time_base = 1 / (rate * (1 if fixed_rate else max(_FINEST_CLOCK // rate.numerator, 1) * rate.denominator))
        self._ticks = round(1 / (rate * self.time_base))
        self._last_pts = -1
        options = codec.options | (options or {})
        if codec.name == "ffv1" and min(first.shape) < 16:
            options = options | {"level": "1"}  # level 3 cuts the frame into slices
        stream = container.add_stream(codec.name, rate, options)
        assert isinstance(stream, VideoStream)
        self.stream, context = stream, stream.codec_context
        context.height, context.width = self._padded
        context.pix_fmt = pixel_format
        context.time_base = stream.time_base = self.time_base
        context.thread_type = "SLICE" if options.get("tune") == "zerolatency" else "AUTO"
        if context.codec.canonical_name == "hevc" and codec.form in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # Apple's players take no other
        tag(context, self._colour)
        try:
            context.open()
        except (av.FFmpegError, ValueError) as error:
            size = f"{first.shape[1]}x{first.shape[0]}"
            hint = "" if codec.name.startswith("lib") or "_" not in codec.name else "; it needs its hardware and driver"
            raise InputError(
                f"The encoder '{codec.name}' does not open for {size} frames: {reason(error)}{hint}."
            ) from None

    def encode(self, frame: Frame, time: float, *, key: bool = False) -> list[av.Packet]:
        """The packets that are ready after this frame, which shows at `time` seconds. Timestamps always rise."""
        picture = to_av(self._pad(convert(frame, self._colour, self._shape)), self._planar, share=self._share)
        picture.pts = self._last_pts = max(round(time / self.time_base), self._last_pts + 1)
        picture.time_base = self.time_base
        if key:
            picture.pict_type = PictureType.I
        return self._timed(self.stream.encode(picture))

    def flush(self) -> list[av.Packet]:
        return self._timed(self.stream.encode(None))

    def _timed(self, packets: list[av.Packet]) -> list[av.Packet]:
        for packet in packets:  # without a duration, MP4 loses its last frame
            packet.duration = self._ticks
        return packets

    def _pad(self, frame: Frame) -> Frame:
        """Subsampled codecs take only even sizes: repeat the last row or column."""
        if self._padded == self._shape:
            return frame
        extra = [(0, padded - side) for padded, side in zip(self._padded, self._shape, strict=True)]
        return frame.with_planes([np.pad(frame.planes[0], extra, "edge"), *frame.planes[1:]])
