"""What network streams and local cameras share: packets from FFmpeg, decoded as they come."""

import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from fractions import Fraction
from functools import partial
from threading import Event
from typing import Any

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from ...errors import InputError, reason
from ...frame import Frame
from ...limits import MAX_PIXELS
from ...media.av_frames import Deinterlacer, upright
from ...media.containers import MAX_RATE, NO_TIMESTAMPS, describe_track, open_input, video_tracks
from ...util.meter import Meter
from ...util.workers import usable_cores
from .base import MalformedError, Pacer, Packet, Source

_MAX_SINGLE_THREAD_RATE = 90e6  # pixels a second; more get frame threads, each of which adds a frame of latency
_MAX_GAP = 2.0
_RETRY = 0.005


class DemuxedSource(Source):
    bursts = True

    @abstractmethod
    def open(self) -> AbstractContextManager[InputContainer]: ...

    def is_finite(self, container: InputContainer) -> bool:
        """Whether the end of its data is natural, and not a fault."""
        return bool(container.duration)

    def needs_pacing(self, container: InputContainer) -> bool:
        """Whether its data comes faster than it should be shown."""
        return self.settings.realtime or self.is_finite(container) or container.format.name in ("hls", "dash")

    def parser_delays(self, container: InputContainer) -> bool:
        """Whether FFmpeg knows that a frame has ended only when the next one starts."""
        return container.format.name in ("rtsp", "rtp", "sdp", "mpegts", "h264", "hevc")

    def open_container(self, url: Any, format_name: str | None, options: dict[str, str]) -> InputContainer:
        """Open with timeouts and a short probe, whose frames are wasted."""
        defaults = {"fpsprobesize": "0", "analyzeduration": "500000"}
        timeout = 3 * self.settings.timeout, self.settings.timeout
        return open_input(url, defaults | options | self.settings.ffmpeg, format=format_name, timeout=timeout)

    def receive(self, stop: Event) -> Iterator[Packet]:
        while not stop.is_set():
            with self.open() as container:
                yield from self._packets(container, stop)
                if not self.is_finite(container):
                    raise ConnectionError("the stream ended")
            if not self.settings.loop:
                return

    def _packets(self, container: InputContainer, stop: Event) -> Iterator[Packet]:
        streams = video_tracks(container)
        self.tracks = [describe_track(stream) for stream in streams]
        pacer = Pacer(max_gap=_MAX_GAP) if self.needs_pacing(container) else None
        # For these FFmpeg makes up timestamps, at 25 frames a second whatever the camera does.
        untimed = container.format.flags & NO_TIMESTAMPS or container.format.name.endswith("pipe")
        timed = bool(pacer) or not untimed
        # Left uncorrected, that would put a 9 Hz camera two frames behind a 30 Hz one.
        delayed = not pacer and self.parser_delays(container)
        decoders: dict[int, _Decoder] = {}
        for part in self.parts:
            if streams and part.track > len(streams):
                raise InputError(f"it has no track {part.track}, only {len(streams)}")
            if not streams or (stream := streams[part.track - 1]).codec_context is None:
                raise InputError("it has no video that can be decoded")
            if timed and stream.guessed_rate and stream.guessed_rate <= MAX_RATE:
                part.rate = float(stream.guessed_rate)
            if stream.index not in decoders:
                decoders[stream.index] = _Decoder(stream, part.track, self.meter, timed, part.rate or 30)
        arrivals: dict[int, float] = {}
        for packet in _demux(container, stop):
            if packet.size and (decoder := decoders.get(packet.stream_index)):
                first_byte = arrivals.get(decoder.track) if delayed and decoder.codec != "mjpeg" else None
                arrived = time.monotonic()
                if pacer and packet.dts is not None:
                    arrived = pacer.wait(float(packet.dts * packet.time_base), stop)
                arrivals[decoder.track] = arrived
                decode = partial(decoder.decode, packet, first_byte or arrived)
                yield Packet(arrived, decode, packet.size, packet.is_keyframe, first_byte, decoder.track)


def _demux(container: InputContainer, stop: Event) -> Iterator[av.Packet]:
    """The packets of every stream, so that `stop` is seen even if a camera sends only audio."""
    while not stop.is_set():
        try:
            for packet in container.demux():
                if stop.is_set():
                    break
                yield packet
            return
        except av.BlockingIOError:  # AVFoundation does not wait for its next frame
            stop.wait(_RETRY)
        except av.ExitError:
            raise TimeoutError("it sends nothing") from None


class _Decoder:
    """Keeps nothing of the container, which its own thread may close at any time."""

    def __init__(self, stream: VideoStream, track: int, meter: Meter, timed: bool, rate: float) -> None:
        self.track = track
        self.codec = stream.codec_context.name
        self._context = stream.codec_context
        self._meter = meter
        self._timed = timed
        self._time_base = stream.time_base or Fraction(1, 90_000)
        self._pixel_aspect = stream.sample_aspect_ratio
        self._deinterlacer = Deinterlacer(self._time_base)
        large = self._context.width * self._context.height * rate > _MAX_SINGLE_THREAD_RATE
        self._context.options = {"max_pixels": str(MAX_PIXELS)}
        self._context.thread_type = "AUTO"
        self._context.thread_count = min(usable_cores(), 3) if large else 1

    def decode(self, packet: av.Packet, arrived: float) -> list[Frame]:
        with self._meter:
            try:
                pictures = [ready for raw in self._context.decode(packet) for ready in self._deinterlacer.push(raw)]
            except av.FFmpegError as error:
                raise MalformedError(reason(error)) from None
            return [upright(picture, self._timestamp(picture, arrived), self._pixel_aspect) for picture in pictures]

    def _timestamp(self, picture: av.VideoFrame, arrived: float) -> float:
        if not self._timed:
            return arrived
        return float("nan") if picture.pts is None else float(picture.pts * self._time_base)
