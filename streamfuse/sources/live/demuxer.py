"""What network streams and local cameras share: packets from FFmpeg, decoded as they come."""

import heapq
import struct
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from fractions import Fraction
from functools import partial
from statistics import median_low
from threading import Event
from typing import Any

import av
from av.codec import Capabilities
from av.container import InputContainer
from av.video.codeccontext import VideoCodecContext
from av.video.stream import VideoStream

from ...errors import InputError, reason
from ...frame import Frame
from ...limits import MAX_PIXELS
from ...media.audio import AudioPacket, first_track
from ...media.av_frames import Deinterlacer, upright
from ...media.containers import MAX_RATE, NO_TIMESTAMPS, as_fraction, describe_track, open_input, video_tracks
from ...settings.live import SourceSettings
from ...settings.source import Role
from ...util.workers import MIN_THREADED_PIXELS, STARVED_THREADS, usable_cores
from .base import MalformedError, Pacer, Packet, Source
from .hardware import HardwareDecoder, check_hwaccel

_MAX_SINGLE_THREAD_RATE = 90e6  # pixels a second; more get frame threads, each of which adds a frame of latency
_MAX_THREADS = 3
_MAX_REPLAY = 45  # packets
_MAX_GAP = 2.0
_SNAPSHOT_RATE = 2.0
_RETRY = 0.005
_MAX_REORDERING = 4  # by B-frames
_STEADY_STEPS = 11


class DemuxedSource(Source):
    bursts = True
    can_poll = False
    """Whether its address may give one picture for each request."""

    def __init__(self, settings: SourceSettings, role: Role = "picture") -> None:
        super().__init__(settings, role)
        if settings.hwaccel:
            check_hwaccel(settings.hwaccel)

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

    def is_lossy(self) -> bool:
        """Whether the network may lose its packets."""
        return False

    def opened(self, container: InputContainer) -> None:
        """Called once its streams are known."""

    def demux(self, container: InputContainer) -> Iterator[av.Packet]:
        return container.demux()

    def open_container(self, url: Any, format_name: str | None, options: dict[str, str], **more: Any) -> InputContainer:
        """Open with timeouts and a short probe, whose frames are wasted."""
        defaults = {"fpsprobesize": "0", "analyzeduration": "500000"}
        timeout = 3 * self.settings.timeout, self.settings.timeout
        # As plain `options` they would reach the decoder too, which would take `video_size` for the truth.
        given = defaults | options | self.settings.ffmpeg
        return open_input(url, container_options=given, format=format_name, timeout=timeout, **more)

    def receive(self, stop: Event) -> Iterator[Packet | AudioPacket]:
        """An address that gives one picture is a camera's snapshot, and is asked for again and again."""
        due = time.monotonic()
        while not stop.is_set():
            pictures = 0
            with self.open() as container:
                for packet in self._packets(container, stop):
                    pictures += isinstance(packet, Packet)
                    yield packet
                is_finite = self.is_finite(container)
                is_snapshot = self.can_poll and pictures == 1 and (self.settings.loop or not is_finite)
            if is_snapshot:
                self.rate = self.settings.rate or _SNAPSHOT_RATE
                self.timeout = self.settings.timeout + 1 / self.rate
                due = max(due + 1 / self.rate, time.monotonic())
                stop.wait(due - time.monotonic())
            elif not is_finite:
                raise ConnectionError("the stream ended")
            elif not self.settings.loop:
                return

    def _packets(self, container: InputContainer, stop: Event) -> Iterator[Packet | AudioPacket]:
        pacer = Pacer(max_gap=_MAX_GAP) if self.needs_pacing(container) else None
        # For these FFmpeg makes up timestamps, at 25 frames a second whatever the camera does.
        untimed = container.format.flags & NO_TIMESTAMPS or is_picture_format(container)
        decoders = self._decoders(container, timed=bool(pacer) or not untimed)
        audio = first_track(container) if any(part.wants_audio for part in self.parts) else None
        for part in self.parts:
            part.audio_track = audio[1] if audio else None
        self.opened(container)
        # Left uncorrected, that would put a 9 Hz camera two frames behind a 30 Hz one.
        delayed = not pacer and self.parser_delays(container)
        gaps = {index: GapCounter() for index in decoders} if self.is_lossy() else {}
        arrivals: dict[int, float] = {}
        reported: set[int] = set()  # tracks
        for packet in self._every_packet(container, stop):
            if audio and packet.stream_index == audio[0] and (audio_packet := audio[1].packet(packet)):
                yield audio_packet
            if not (packet.size and (decoder := decoders.get(packet.stream_index))):
                continue
            first_byte = arrivals.get(decoder.track) if delayed and decoder.codec != "mjpeg" else None
            arrived = time.monotonic()
            if pacer and packet.dts is not None:
                arrived = pacer.wait(float(packet.dts * packet.time_base), stop)
            arrivals[decoder.track] = arrived
            timestamp = decoder.timestamp(packet.pts)
            if gaps and timestamp is not None:
                self.count_damage(gaps[packet.stream_index].add(timestamp))
            decode = partial(decoder.decode, packet, first_byte or arrived)
            offset = None if timestamp is None else _sender_offset(packet, timestamp)
            if offset is not None and decoder.track not in reported:
                # The parser ended this frame at the first packet after the report, and gave it that packet's time.
                reported.add(decoder.track)
                offset = None
            yield Packet(arrived, decode, packet.size, packet.is_keyframe, first_byte, decoder.track, timestamp, offset)

    def count_damage(self, frames: int) -> None:
        """Count frames that were lost, or that came with parts missing."""
        if frames:
            self.malformed.add(frames)
            if self.is_lossy():
                self.warn("loss", "loses packets over UDP, which smears the picture: use TCP (transport=tcp for RTSP)")
            else:
                self.warn("loss", "has sent damaged frames")

    def _decoders(self, container: InputContainer, *, timed: bool) -> "dict[int, _Decoder]":
        """By the index of their stream."""
        streams = video_tracks(container)
        self.tracks = [describe_track(stream) for stream in streams]
        decoders = {}
        for part in self.parts:
            if streams and part.track > len(streams):
                raise InputError(f"it has no track {part.track}, only {len(streams)}")
            if not streams or (stream := streams[part.track - 1]).codec_context is None:
                raise InputError("it has no video that can be decoded")
            if timed and stream.guessed_rate and stream.guessed_rate <= MAX_RATE:
                part.rate = float(stream.guessed_rate)
            if stream.index not in decoders:
                decoders[stream.index] = _Decoder(self, stream, part.track, timed, part.rate or 30)
        return decoders

    def _every_packet(self, container: InputContainer, stop: Event) -> Iterator[av.Packet]:
        """Of every stream, so that `stop` is seen even if a camera sends only audio."""
        while not stop.is_set():
            try:
                for packet in self.demux(container):
                    if stop.is_set():
                        break
                    yield packet
                return
            except av.BlockingIOError:  # AVFoundation does not wait for its next frame
                stop.wait(_RETRY)
            except av.ExitError:
                raise TimeoutError("it sends nothing") from None


def is_picture_format(container: InputContainer) -> bool:
    return container.format.name == "image2" or container.format.name.endswith("pipe")


def _sender_offset(packet: av.Packet, timestamp: float) -> float | None:
    """FFmpeg gives each RTP packet its time by the latest sender report; `start_time_realtime` has only the first."""
    if not packet.has_sidedata("prft"):
        return None
    (microseconds,) = struct.unpack_from("q", bytes(packet.get_sidedata("prft")))
    while True:
        before = time.monotonic()
        wall_time = time.time()
        if time.monotonic() - before < _RETRY:  # or this thread was paused between the two clocks
            return microseconds / 1e6 - wall_time + before - timestamp


class GapCounter:
    """Finds the frames that are missing from steady timestamps. FFmpeg knows of lost packets, but only logs them."""

    def __init__(self) -> None:
        self._pending: list[float] = []
        self._last: float | None = None
        self._steps: deque[float] = deque(maxlen=_STEADY_STEPS)

    def add(self, timestamp: float) -> int:
        """How many more frames are known to be lost."""
        heapq.heappush(self._pending, timestamp)
        if len(self._pending) <= _MAX_REORDERING:
            return 0
        oldest = heapq.heappop(self._pending)
        if self._last is not None:
            self._steps.append(oldest - self._last)
        self._last = oldest
        if len(self._steps) < _STEADY_STEPS:
            return 0
        # The step in the middle is judged by those on both sides, so that a change of rate is no loss.
        steps = list(self._steps)
        middle = len(steps) // 2
        period = max(median_low(steps[:middle]), median_low(steps[middle + 1 :]))
        if period <= 0 or min(steps) < 0.75 * period or steps[middle] > _MAX_GAP + period:
            return 0
        return int(steps[middle] / period + 0.25) - 1


class _Decoder:
    """Keeps nothing of the container, which its own thread may close at any time."""

    def __init__(self, source: DemuxedSource, stream: VideoStream, track: int, timed: bool, rate: float) -> None:
        self.track = track
        self.codec = stream.codec_context.name
        self._source = source
        self._context = stream.codec_context
        self._timed = timed
        self._time_base = as_fraction(stream.time_base) or Fraction(1, 90_000)
        self._pixel_aspect = as_fraction(stream.sample_aspect_ratio)
        self._deinterlacer = Deinterlacer(self._time_base)
        large = self._context.width * self._context.height * rate > _MAX_SINGLE_THREAD_RATE
        self._context.options = {"max_pixels": str(MAX_PIXELS)}
        self._usual_threads = min(usable_cores(), _MAX_THREADS) if large else 1
        self._has_threads = bool(self._context.codec.capabilities & Capabilities.frame_threads)
        self._options = dict(self._context.options)
        self._set_threads(self._usual_threads)
        self._skips = False
        self._has_keyframe = False
        self._opening: list[av.Packet] | None = []  # from the first key frame, while they are few and it is the last
        self._given = 0  # pictures
        self._repeats = 0  # of those, the ones that a new decoder has yet to make again
        self._hardware = None
        if (name := source.settings.hwaccel) and self.codec != "rawvideo":
            self._hardware = HardwareDecoder(name, self._context, self._report_software)
            self._has_threads = False
            source.threads[track] = 1

    def timestamp(self, pts: int | None) -> float | None:
        if not self._timed or pts is None:
            return None
        return pts * self._time_base.numerator / self._time_base.denominator  # Fraction's own product is slow

    def decode(self, packet: av.Packet, arrived: float) -> list[Frame]:
        source = self._source
        with source.meter:
            try:
                decoded = self._follow_threads(packet) if self._has_threads else []
                if source.skip_nonref != self._skips:
                    self._skips = not self._skips
                    self._opening = None
                    self._context.skip_frame = "NONREF" if self._skips else "DEFAULT"
                decoded += self._new_pictures(packet)
                pictures = [ready for raw in decoded for ready in self._deinterlacer.push(raw)]
            except av.FFmpegError as error:
                raise MalformedError(reason(error)) from None
            if self._hardware:
                source.decoder = self._hardware.name
            if self._has_keyframe:  # a stream that is joined at any point starts with a piece of a frame
                source.count_damage(sum(picture.is_corrupt for picture in decoded))
            self._has_keyframe = self._has_keyframe or any(picture.key_frame for picture in decoded)
            return [upright(picture, self._frame_time(picture, arrived), self._pixel_aspect) for picture in pictures]

    def _set_threads(self, threads: int) -> None:
        self._context.thread_type = "AUTO"
        self._context.thread_count = threads
        self._source.threads[self.track] = threads if self._has_threads else 1

    def _new_pictures(self, packet: av.Packet) -> list[av.VideoFrame]:
        pictures = (self._hardware or self._context).decode(packet)
        if repeats := min(self._repeats, len(pictures)):
            self._repeats -= repeats
            del pictures[:repeats]
        self._given += len(pictures)
        return pictures

    def _follow_threads(self, packet: av.Packet) -> list[av.VideoFrame]:
        """Before this packet, change to the threads that the source wants. Gives the pictures that this lets go.

        That takes a new decoder, and so a key frame. As the next may be many seconds away, a stream that is starved
        from its start is decoded again from the first.
        """
        is_large = self._context.width * self._context.height >= MIN_THREADED_PIXELS
        threads = STARVED_THREADS if self._source.wants_threads and is_large else self._usual_threads
        is_outdated = threads != self._source.threads[self.track]
        opening = self._opening
        if opening and (packet.is_keyframe or is_outdated or len(opening) == _MAX_REPLAY):
            self._opening = None
        elif opening or (opening is not None and packet.is_keyframe):
            opening.append(packet)
        pictures = []
        if is_outdated and packet.is_keyframe:
            with suppress(av.FFmpegError):
                pictures = self._context.decode(None)
            self._reopen(threads)
        elif is_outdated and opening:
            self._reopen(threads)
            self._repeats = self._given
            pictures = [picture for earlier in opening for picture in self._new_pictures(earlier)]
        return pictures

    def _reopen(self, threads: int) -> None:
        old = self._context
        new = av.CodecContext.create(old.name, "r")
        assert isinstance(new, VideoCodecContext)
        new.extradata = old.extradata
        new.width = old.width
        new.height = old.height
        new.options = dict(self._options)
        self._context = new
        self._set_threads(threads)
        self._skips = False
        self._repeats = 0

    def _frame_time(self, picture: av.VideoFrame, arrived: float) -> float:
        if not self._timed:
            return arrived
        timestamp = self.timestamp(picture.pts)
        return float("nan") if timestamp is None else timestamp

    def _report_software(self, cause: str) -> None:
        name = self._source.settings.hwaccel
        self._source.warn("hwaccel", f"is decoded in software, because hwaccel={name} fails: {cause}")
