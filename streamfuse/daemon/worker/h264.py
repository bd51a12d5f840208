"""The served stream: low-latency H.264 in MPEG-TS, sent to the daemon frame by frame."""

import contextlib
import io
from fractions import Fraction

import av
from av.container import OutputContainer

from ...frame import Colour, Frame, Shape
from ...pipeline.live import LivePipeline
from ...settings.live import OutputSettings
from ...sinks.encoder import Encoder, EncoderConfig
from ...sinks.live.base import Sink
from .heartbeat import DaemonPipe

_KEY_SECONDS = 1.0
_SETTINGS = OutputSettings.checked({"url": "stream.ts", "codec": "libx264"})
# With its length in each packet, a player need not wait for the next frame to know that this one is whole.
_MUXER = {"flush_packets": "1", "omit_video_pes_length": "0"}


class H264Sink(Sink):
    """Each key frame comes with the stream's tables and parameter sets, so a viewer can join there."""

    backlog = 4

    def __init__(self, pipeline: LivePipeline, pipe: DaemonPipe, run: int) -> None:
        self._pipeline = pipeline
        self._pipe = pipe
        self._run = run
        self._written = io.BytesIO()
        self._container: OutputContainer | None = None
        self._encoder: Encoder | None = None
        self._key_time = 0.0
        self._layout: tuple[Shape, Colour] | None = None

    def write(self, frame: Frame) -> None:
        # If the first source turns up late, a recorder must not be left with the stand-in's size and colour for good.
        if (layout := (frame.shape, frame.colour)) != self._layout:
            self.close()
        self._layout, first = layout, self._encoder is None
        if self._container is None or self._encoder is None:
            self._written = io.BytesIO()
            self._container = av.open(self._written, "w", format="mpegts", container_options=dict(_MUXER))
            encoder_config = EncoderConfig("mpegts", _SETTINGS)
            rate = max(round(self._pipeline.rate), 1)
            options = encoder_config.options(frame, rate, keyframe_interval=2 * _KEY_SECONDS)
            self._encoder = Encoder(self._container, encoder_config.codec, frame, Fraction(rate), options)
        # By time and not by count, so that a viewer waits no longer when the rate falls.
        due = frame.time - self._key_time >= 0.98 * _KEY_SECONDS
        # The monotonic clock is the machine's, so times go on rising for a viewer when this process is restarted.
        for packet in self._encoder.encode(frame, frame.time, keyframe=due):
            key = packet.is_keyframe
            self._key_time = frame.time if key else self._key_time
            self._container.mux(packet)
            header = {"type": "stream", "run": self._run, "time": frame.time, "key": key, "first": first}
            self._pipe.send(header, self._written.getvalue())
            self._written.seek(0)
            self._written.truncate()

    def close(self) -> None:
        container = self._container
        self._container = None
        self._encoder = None
        if container:
            with contextlib.suppress(av.FFmpegError):
                container.close()
