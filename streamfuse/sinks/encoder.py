"""Encode frames into a container's video stream; and for live outputs, share an encoder and mux its packets."""

import io
import os
import re
import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from fractions import Fraction
from math import inf
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import OutputContainer
from av.video.frame import PictureType
from av.video.stream import VideoStream

from ..errors import InputError, reason
from ..frame import GREY, Colour, Frame, Shape
from ..media.audio import AudioBuffer
from ..media.av_frames import copy_packet, tag, to_av
from ..media.convert import convert
from ..util.meter import Meter
from ..util.workers import STARVED_THREADS
from .audio import LiveAudio
from .codecs import Codec, stored_colour
from .rate_control import hardware_of, live_options, size_options

_MAX_TIMESCALE = 60_000  # MPEG-4 allows no finer time base
_FIXED_RATE_CODECS = ("mpeg2video", "mpeg1video")
# The first byte of a NAL unit that holds a parameter set or a slice.
_PARAMETER_SET = {"h264": rb"[\x27\x28\x47\x48\x67\x68]", "hevc": rb"[\x40\x42\x44]"}
_SLICE = {"h264": rb"[\x01\x21\x41\x61\x25\x45\x65]", "hevc": rb"[\x00-\x3f]"}
_START_CODE = b"\0\0\1"

_MAX_KEYFRAME_INTERVAL = 2.0
_HISTORY = 64  # frames that an output may be behind the fastest one that shares its encoder
_HISTORY_ALONE = 8  # for outputs that start at one moment
INTERLEAVE_DELTA = "100000"  # microseconds that a picture waits for its audio; FFmpeg would wait 10 s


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
        self.tick = float(self.time_base)
        self._duration = round(1 / (rate * self.time_base))
        self.last_pts = -1
        pixels = first.planes[0].size * float(rate)
        options = codec.options | size_options(codec.name, codec.settings, pixels) | (options or {})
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
        _set_codec_tag(stream, container.format.name)
        tag(context, self._colour)
        try:
            context.open()
        except (av.FFmpegError, ValueError) as error:
            size = f"{first.shape[1]}x{first.shape[0]}"
            hint = "; it needs its hardware and driver" if hardware_of(codec.name) else ""
            raise InputError(
                f"The encoder '{codec.name}' does not open for {size} frames: {reason(error)}{hint}."
            ) from None
        self._family = context.codec.canonical_name
        self._headers_to_come = self._family in _PARAMETER_SET and not context.extradata
        self._headers = b""

    def encode(self, frame: Frame, time: float, *, keyframe: bool = False) -> list[av.Packet]:
        """The packets that are ready after this frame, which shows at `time` seconds. Timestamps always rise."""
        if (frame.colour, frame.shape) != (self._colour, self._shape):
            frame = convert(frame, self._colour, self._shape)
        picture = to_av(self._pad(frame), self._planar, share=self._share)
        picture.pts = self.last_pts = max(round(time / self.tick), self.last_pts + 1)
        picture.time_base = self.time_base
        if keyframe:
            picture.pict_type = PictureType.I
        return self._completed(self._packets(picture))

    def flush(self) -> list[av.Packet]:
        return self._completed(self._packets(None))

    def _packets(self, picture: av.VideoFrame | None) -> list[av.Packet]:
        return self.stream.encode(picture)

    def _completed(self, packets: list[av.Packet]) -> list[av.Packet]:
        for packet in packets:  # without a duration, MP4 loses its last frame
            packet.duration = self._duration
        while packets and self._headers_to_come:
            packets[:1] = self._take_headers(packets[0])
        return packets

    def _take_headers(self, packet: av.Packet) -> list[av.Packet]:
        """V4L2 gives its parameter sets only once: with the first picture, or in a packet before it."""
        units = (self._headers + bytes(packet)).split(_START_CODE)[1:]
        if not any(re.match(_SLICE[self._family], unit) for unit in units):
            self._headers += bytes(packet)
            return []
        sets = [unit.rstrip(b"\0") for unit in units if re.match(_PARAMETER_SET[self._family], unit)]
        self.stream.codec_context.extradata = b"".join(b"\0" + _START_CODE + unit for unit in sets)
        self._headers_to_come = False
        first = copy_packet(packet, self._headers)
        first.stream = self.stream
        return [first]

    def _pad(self, frame: Frame) -> Frame:
        """Subsampled codecs take only even sizes: repeat the last row or column."""
        if self._padded == self._shape:
            return frame
        extra = [(0, padded - side) for padded, side in zip(self._padded, self._shape, strict=True)]
        return frame.with_planes([np.pad(frame.planes[0], extra, "edge"), *frame.planes[1:]])


def try_encoder(codec: Codec) -> None:
    """Raise an `InputError` now if a live encoder gives no picture, as when its hardware is missing."""
    frame = Frame((np.zeros((360, 640), np.uint8),), GREY)
    encoder = SharedEncoder(codec, frame, 30).encoder
    try:
        packets = encoder.encode(frame, 0) + encoder.flush()
    except av.FFmpegError as error:
        raise InputError(f"The encoder '{codec.name}' opens, but cannot encode: {reason(error)}.") from None
    if not packets:
        raise InputError(f"The encoder '{codec.name}' opens, but gives no picture.")


class _Encoded(NamedTuple):
    """What an encoder gave for one frame."""

    number: int
    time: float
    packets: list[av.Packet]


class SharedEncoder:
    """Encodes each frame once, on the thread of the first muxer that brings it. The others find its packets here."""

    def __init__(self, codec: Codec, first: Frame, rate: float) -> None:
        self._codec = codec
        self._rate = Fraction(round(rate)) if rate >= 1 else Fraction(1, round(1 / rate))
        self._options = live_options(codec.name, codec.settings, first.planes[0].size * rate)
        self._options.setdefault("g", str(max(1, round(_MAX_KEYFRAME_INTERVAL * rate))))
        self._container, self.encoder = self._open(first, self._options)
        self.wants_threads = False
        """Any thread may set it, for more slice threads of x264 from the next frame on."""
        self._has_threads = False
        self.origin = first.time
        """The time that the packets' timestamps count from."""
        self.meter = Meter()
        self.users = 0
        self.error: Exception | None = None
        self._lock = threading.Lock()
        self._history: deque[_Encoded] = deque()
        self._keyframe_time = -inf
        self._keyframe_wanted = False

    def encode(self, frame: Frame, after: float, max_interval: float, *, keyframe: bool) -> list[_Encoded]:
        """The frames later than `after`, up to this one, as far as they are still kept.

        With `keyframe`, or `max_interval` seconds after the last one, the next frame to be encoded is a key frame.
        """
        with self._lock:
            if self.error:
                raise self.error
            if not self._history or frame.time > self._history[-1].time:
                due = frame.time - self._keyframe_time >= max_interval
                self._encode(frame, keyframe or due or self._keyframe_wanted)
            elif keyframe and self._keyframe_time < frame.time:
                self._keyframe_wanted = True
            return [encoded for encoded in self._history if after < encoded.time <= frame.time]

    def add_to(self, container: OutputContainer) -> VideoStream:
        """A stream that takes the packets. Call it after the first has come, which may hold the parameter sets."""
        with self._lock:
            self._container.start_encoding()  # only this copies the encoder's parameters to the stream
            return container.add_stream_from_template(self.encoder.stream, opaque=True)

    def flush(self, after: float) -> list[av.Packet]:
        """For the last user: the packets that the encoder holds back, unless frames later than `after` come between."""
        up_to_date = self._history and self._history[-1].time <= after
        return self.encoder.flush() if up_to_date and not self.error else []

    def close(self) -> None:
        self._container.close()  # left to the garbage collector, PyAV 17 would write to a file that it has freed

    def _open(self, first: Frame, options: dict[str, str]) -> tuple[OutputContainer, Encoder]:
        # It gets no packets. It makes the encoder keep its parameter sets apart, which suits every muxer.
        container = av.open(io.BytesIO(), "w", format="mov" if self._codec.name.startswith("prores") else "nut")
        return container, Encoder(container, self._codec, first, self._rate, options)

    def _follow_threads(self, frame: Frame) -> None:
        """x264 keeps the threads that it opens with. They do not show in its parameter sets, so another can go on."""
        self._has_threads = self.wants_threads
        if "threads" not in self._options or int(self._options["threads"]) >= STARVED_THREADS:
            return
        more = {"threads": str(STARVED_THREADS)} if self._has_threads else {}
        container, encoder = self._open(frame, self._options | more)
        if encoder.stream.codec_context.extradata != self.encoder.stream.codec_context.extradata:
            container.close()
            return
        encoder.last_pts = self.encoder.last_pts
        self.close()
        self._container = container
        self.encoder = encoder

    def _encode(self, frame: Frame, keyframe: bool) -> None:
        try:
            if self.wants_threads != self._has_threads:
                self._follow_threads(frame)
            with self.meter:
                packets = self.encoder.encode(frame, frame.time - self.origin, keyframe=keyframe)
        except Exception as error:
            self.error = error
            raise
        if keyframe or any(packet.is_keyframe for packet in packets):
            self._keyframe_time = frame.time
            self._keyframe_wanted = False
        self._history.append(_Encoded(self._history[-1].number + 1 if self._history else 0, frame.time, packets))
        while len(self._history) > (_HISTORY if self.users > 1 else _HISTORY_ALONE):
            self._history.popleft()


class Encoders:
    """What the muxers of one pipeline share: one running encoder for each set of settings, and the audio."""

    def __init__(self, audio: AudioBuffer | None = None) -> None:
        self.audio = audio
        self._running: dict[object, SharedEncoder] = {}
        self._lock = threading.Lock()
        self._wants_threads = False

    def want_threads(self, wanted: bool) -> None:
        """Set `wants_threads` of every encoder, also of those that start later."""
        self._wants_threads = wanted
        for shared in self.running:
            shared.wants_threads = wanted

    @property
    def running(self) -> list[SharedEncoder]:
        return list(self._running.values())

    def acquire(self, codec: Codec, first: Frame, rate: float) -> SharedEncoder:
        """The encoder for these settings and frames like `first`."""
        asked = codec.settings.preset, codec.settings.crf, codec.settings.bitrate
        key = codec.name, asked, first.shape, stored_colour(codec, first.colour, first.shape)
        with self._lock:
            if key not in self._running or self._running[key].error:
                self._running[key] = SharedEncoder(codec, first, rate)
                self._running[key].wants_threads = self._wants_threads
            self._running[key].users += 1
            return self._running[key]

    def release(self, shared: SharedEncoder) -> bool:
        """True if that was its last user."""
        with self._lock:
            shared.users -= 1
            self._running = {key: other for key, other in self._running.items() if other.users}
            return not shared.users


class Muxer:
    """Muxes live frames, and any audio, into a file object that `open_file` gives when a key frame needs one.

    A change of size, colour or copied audio format, or reaching `max_duration` seconds, closes the file and opens the
    next. Timestamps count from each file's first frame or, with `keep_timestamps`, are the frames' own times.
    `format_name` is that of the file object, which may be a pipe on the way to the container that `codec` is for.
    """

    def __init__(
        self,
        codec: Codec,
        open_file: Callable[[], AbstractContextManager[Any]],
        format_name: str,
        options: dict[str, str],
        *,
        keyframe_interval: float,
        max_duration: float = inf,
        keep_timestamps: bool = False,
    ) -> None:
        self.codec = codec
        self.start = 0.0
        """The time of the open file's first frame."""
        self._open_file = open_file
        self._format_name = format_name
        self._options = {"flush_packets": "1", "max_interleave_delta": INTERLEAVE_DELTA} | options
        self._keyframe_interval = keyframe_interval
        self._max_duration = max_duration
        self._keep_timestamps = keep_timestamps
        self._encoders = Encoders()
        self._shared: SharedEncoder | None = None
        self._layout: tuple[Shape, Colour] | None = None
        self._time = -inf  # of the last frame that was taken from the encoder
        self._number = -1
        self._decodable = False
        self._keyframe_asked = False
        self._half_period = 0.0
        self._stream: VideoStream | None = None
        self._audio: LiveAudio | None = None
        self._headers = b""
        self._shift = 0  # from the encoder's timestamps to the file's
        self._closing = ExitStack()

    def prepare(self, frame: Frame, rate: float, encoders: Encoders) -> None:
        """Before the first `write`: open the encoder and let it use its buffers, on a frame that goes in no file."""
        self._encoder_for(frame, rate, encoders).encode(frame, inf, inf, keyframe=False)
        self._time = frame.time

    def write(self, frame: Frame, rate: float, encoders: Encoders) -> int:
        """Mux a frame of a stream that has about `rate` frames a second, and say how many frames that added.

        It is none while a key frame is awaited, and several if the shared encoder took frames that were dropped here.
        """
        shared = self._encoder_for(frame, rate, encoders)
        self._half_period = 0.5 / rate
        # By time and not by count, so that a viewer waits no longer when the rate falls.
        interval = self._keyframe_interval - self._half_period
        ask = not self._keyframe_asked and (not self._decodable or self._is_complete(frame.time))
        self._keyframe_asked |= ask
        written = 0
        for number, time, packets in shared.encode(frame, self._time, interval, keyframe=ask):
            self._decodable &= number == self._number + 1
            self._number = number
            self._time = time
            self._mux(shared, packets)
            written += self._decodable or not packets  # an encoder with a delay gives this frame's packet later
        return written

    def close(self) -> None:
        """Flush the encoder, write the trailer and close the file, each even if the step before fails."""
        shared = self._shared
        self._shared = None
        with ExitStack() as closing:
            closing.callback(self._close_file)
            if shared and self._encoders.release(shared):
                closing.callback(shared.close)
                self._mux(shared, shared.flush(self._time))

    def _encoder_for(self, frame: Frame, rate: float, encoders: Encoders) -> SharedEncoder:
        if self._shared and (frame.shape, frame.colour) == self._layout:
            return self._shared
        self.close()
        self._shared = encoders.acquire(self.codec, frame, rate)
        self._encoders = encoders
        self._layout = frame.shape, frame.colour
        self._time = frame.time - 1e-6
        self._decodable = False
        self._keyframe_asked = False
        return self._shared

    def _is_complete(self, time: float) -> bool:
        """Whether a frame at this time belongs in the next file."""
        too_long = time - self.start + self._half_period >= self._max_duration
        return too_long or (self._audio is not None and self._audio.outdated)

    def _mux(self, shared: SharedEncoder, packets: list[av.Packet]) -> None:
        for packet in packets:
            assert packet.pts is not None
            time = shared.origin + packet.pts * shared.encoder.tick
            if packet.is_keyframe:
                self._keyframe_asked = False
                if self._stream is None or self._is_complete(time):
                    self._close_file()
                    self._open(shared, time)
                self._decodable = True
            if self._decodable and self._stream is not None:
                own = copy_packet(packet, self._headers if packet.is_keyframe else b"")  # muxing changes a packet
                own.pts = packet.pts + self._shift
                own.dts = (packet.pts if packet.dts is None else packet.dts) + self._shift
                own.stream = self._stream
                assert isinstance(self._stream.container, OutputContainer)
                self._stream.container.mux(own)
                if self._audio:
                    self._audio.write_until(time)

    def _open(self, shared: SharedEncoder, start: float) -> None:
        zero = 0.0 if self._keep_timestamps else start
        with ExitStack() as closing:
            file = closing.enter_context(self._open_file())
            container = av.open(file, "w", format=self._format_name, container_options=dict(self._options))
            closing.enter_context(container)
            stream = shared.add_to(container)
            _set_codec_tag(stream, self._format_name)
            if self._encoders.audio:
                self._audio = LiveAudio(self._encoders.audio, container, self.codec.format_name, start, zero)
                closing.callback(self._audio.finish)
            self._closing = closing.pop_all()
        self._stream = stream
        # MPEG-TS has no place for parameter sets, and its muxer repeats them itself only for H.264 and HEVC.
        in_band = self.codec.format_name == "mpegts" and stream.codec_context.codec.canonical_name == "mpeg4"
        self._headers = bytes(stream.codec_context.extradata or b"") if in_band else b""
        self._shift = round((shared.origin - zero) / shared.encoder.time_base)
        self.start = start

    def _close_file(self) -> None:
        self._stream = None
        self._audio = None
        self._closing.close()


def _set_codec_tag(stream: VideoStream, format_name: str) -> None:
    if stream.codec_context.codec.canonical_name == "hevc" and format_name in ("mp4", "mov"):
        stream.codec_context.codec_tag = "hvc1"  # Apple's players take no other
