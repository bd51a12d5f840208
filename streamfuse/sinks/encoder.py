"""Encode frames into a container's video stream; and the low-latency encoding and muxing that live outputs share."""

import io
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from fractions import Fraction
from math import ceil, inf
from typing import Any

import av
import numpy as np
from av.container import OutputContainer
from av.video.frame import PictureType
from av.video.stream import VideoStream

from ..errors import InputError, reason
from ..frame import GREY, Colour, Frame, Shape
from ..media.av_frames import tag, to_av
from ..media.convert import convert
from ..settings.live import OutputSettings
from ..util.workers import usable_cores
from .codecs import Codec, choose_codec, stored_colour

_MAX_TIMESCALE = 60_000  # MPEG-4 allows no finer time base
_FIXED_RATE_CODECS = ("mpeg2video", "mpeg1video")

_LOW_LATENCY = {
    "libx264": {"tune": "zerolatency"},
    "libx264rgb": {"tune": "zerolatency"},
    "libx265": {"tune": "zerolatency"},
    "libvpx-vp9": {"lag-in-frames": "0", "cpu-used": "8"},
    "libvpx": {"lag-in-frames": "0"},
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
    "h264_nvenc": {"bf": "0", "delay": "0"},
    "hevc_nvenc": {"bf": "0", "delay": "0"},
}
_VERYFAST_PIXELS = 8e6  # a second for each core: up to this, the better preset leaves time for everything else
_ULTRAFAST_PIXELS = 70e6  # a second for each thread; one thread more than is needed costs up to half as much again
_FIXED_QUALITY = {"crf": "-1", "qp": "24"}  # as good as crf 20, without the analysis that accepts a third of the time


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
        fixed_rate = codec.format_name == "avi" or codec.name in _FIXED_RATE_CODECS
        self.time_base = 1 / (rate * (1 if fixed_rate else max(_MAX_TIMESCALE // rate.numerator, 1) * rate.denominator))
        self._duration = round(1 / (rate * self.time_base))
        self._last_pts = -1
        options = codec.options | (options or {})
        if codec.name == "ffv1" and min(first.shape) < 16:
            options = options | {"level": "1"}  # level 3 cuts the frame into slices
        stream = container.add_stream(codec.name, rate, options)
        assert isinstance(stream, VideoStream)
        self.stream = stream
        context = stream.codec_context
        context.height, context.width = self._padded
        context.pix_fmt = pixel_format
        context.time_base = stream.time_base = self.time_base
        context.thread_type = "SLICE" if options.get("tune") == "zerolatency" else "AUTO"
        if context.codec.canonical_name == "hevc" and codec.format_name in ("mp4", "mov"):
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

    def encode(self, frame: Frame, time: float, *, keyframe: bool = False) -> list[av.Packet]:
        """The packets that are ready after this frame, which shows at `time` seconds. Timestamps always rise."""
        picture = to_av(self._pad(convert(frame, self._colour, self._shape)), self._planar, share=self._share)
        picture.pts = self._last_pts = max(round(time / self.time_base), self._last_pts + 1)
        picture.time_base = self.time_base
        if keyframe:
            picture.pict_type = PictureType.I
        return self._with_durations(self.stream.encode(picture))

    def flush(self) -> list[av.Packet]:
        return self._with_durations(self.stream.encode(None))

    def _with_durations(self, packets: list[av.Packet]) -> list[av.Packet]:
        for packet in packets:  # without a duration, MP4 loses its last frame
            packet.duration = self._duration
        return packets

    def _pad(self, frame: Frame) -> Frame:
        """Subsampled codecs take only even sizes: repeat the last row or column."""
        if self._padded == self._shape:
            return frame
        extra = [(0, padded - side) for padded, side in zip(self._padded, self._shape, strict=True)]
        return frame.with_planes([np.pad(frame.planes[0], extra, "edge"), *frame.planes[1:]])


class EncoderConfig:
    """A live output's codec, checked against its container, and its options for low latency."""

    def __init__(self, format_name: str, settings: OutputSettings) -> None:
        self.codec: Codec = choose_codec(format_name, settings)
        self._settings = settings

    def open(self, container: OutputContainer, first: Frame, rate: float, keyframe_interval: float) -> Encoder:
        """An encoder for frames like `first`, with a key frame every `keyframe_interval` seconds."""
        nominal = Fraction(round(rate)) if rate >= 1 else Fraction(1, round(1 / rate))
        return Encoder(container, self.codec, first, nominal, self._options(first, rate, keyframe_interval))

    def check_opens(self) -> None:
        """Raise an `InputError` now if the encoder does not open, as when its hardware is missing."""
        frame = Frame((np.zeros((360, 640), np.uint8),), GREY)
        container = av.open(io.BytesIO(), "w", format="nut")
        encoder = self.open(container, frame, 30, 1)
        with container:
            encoder.flush()

    def _options(self, frame: Frame, rate: float, keyframe_interval: float) -> dict[str, str]:
        options = _LOW_LATENCY.get(self.codec.name, {}) | {"g": str(max(1, round(keyframe_interval * rate)))}
        if self.codec.name == "libx265":
            options["preset"] = self._settings.preset or "ultrafast"
        elif self.codec.name.startswith("libx264"):
            options |= self._x264_options(frame.planes[0].size * rate)
        return options

    def _x264_options(self, pixels: float) -> dict[str, str]:
        preset = self._settings.preset or ("veryfast" if pixels < _VERYFAST_PIXELS * usable_cores() else "ultrafast")
        threads = ceil(pixels / (_ULTRAFAST_PIXELS if preset == "ultrafast" else _VERYFAST_PIXELS))
        quality = _FIXED_QUALITY if preset == "ultrafast" and self._settings.crf is None else {}
        return {"preset": preset, "threads": str(min(threads, usable_cores()))} | quality


class Muxer:
    """Encodes live frames and muxes them into a file object, which `open_file` gives when a frame needs one.

    A change of size or colour, or reaching `max_duration` seconds, closes the file and opens the next. Timestamps
    count from each file's first frame or, with `keep_timestamps`, are the frames' own times.
    """

    def __init__(
        self,
        config: EncoderConfig,
        open_file: Callable[[], AbstractContextManager[Any]],
        format_name: str,
        options: dict[str, str],
        *,
        keyframe_interval: float,
        max_duration: float = inf,
        keep_timestamps: bool = False,
    ) -> None:
        self.start = 0.0
        """The time of the open file's first frame."""
        self._config = config
        self._open_file = open_file
        self._format_name = format_name
        self._options = {"flush_packets": "1"} | options
        self._keyframe_interval = keyframe_interval
        self._max_duration = max_duration
        self._keep_timestamps = keep_timestamps
        self._layout: tuple[Shape, Colour] | None = None
        self._container: OutputContainer | None = None
        self._encoder: Encoder | None = None
        self._closing = ExitStack()

    def write(self, frame: Frame, rate: float) -> None:
        """Encode and mux a frame of a stream that has about `rate` frames a second."""
        self.mux(self.encode(frame, rate))

    def encode(self, frame: Frame, rate: float, *, keyframe: bool = False) -> list[av.Packet]:
        """The first half of `write`. Its packets must go to `mux` before the next frame is encoded."""
        if (frame.shape, frame.colour) != self._layout or frame.time - self.start + 0.5 / rate >= self._max_duration:
            self.close()
        encoder = self._encoder or self._open(frame, rate)
        time = frame.time if self._keep_timestamps else frame.time - self.start
        return encoder.encode(frame, time, keyframe=keyframe)

    def mux(self, packets: list[av.Packet]) -> None:
        assert self._container is not None
        self._container.mux(packets)

    def close(self) -> None:
        """Flush the encoder, write the trailer and close the file, each even if the step before fails."""
        container = self._container
        encoder = self._encoder
        self._container = None
        self._encoder = None
        if container and encoder:
            with self._closing, container:
                container.mux(encoder.flush())

    def _open(self, first: Frame, rate: float) -> Encoder:
        with ExitStack() as closing:
            file = closing.enter_context(self._open_file())
            container = av.open(file, "w", format=self._format_name, container_options=dict(self._options))
            self._encoder = self._config.open(container, first, rate, self._keyframe_interval)
            self._closing = closing.pop_all()
        self._container = container
        self._layout = first.shape, first.colour
        self.start = first.time
        return self._encoder
