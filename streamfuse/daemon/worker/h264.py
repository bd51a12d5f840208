"""The served stream: low-latency H.264 in MPEG-TS, sent to the daemon frame by frame."""

import contextlib
import io

import av

from ...frame import Frame
from ...pipeline.live import LivePipeline
from ...settings.live import OutputSettings
from ...sinks.encoder import EncoderConfig, Muxer
from ...sinks.live.base import Sink
from .heartbeat import DaemonPipe

_KEYFRAME_INTERVAL = 1.0
_SETTINGS = OutputSettings.checked({"url": "stream.ts", "codec": "libx264"})
# With its length in each packet, a player need not wait for the next frame to know that this one is whole.
_MUXER_OPTIONS = {"omit_video_pes_length": "0"}


class H264Sink(Sink):
    """Each key frame comes with the stream's tables and parameter sets, so a viewer can join there."""

    backlog = 4

    def __init__(self, pipeline: LivePipeline, pipe: DaemonPipe, run: int) -> None:
        self._pipeline = pipeline
        self._pipe = pipe
        self._run = run
        self._written = io.BytesIO()
        self._first = True
        self._keyframe_time = 0.0
        self._muxer = Muxer(
            EncoderConfig("mpegts", _SETTINGS),
            self._open_buffer,
            "mpegts",
            _MUXER_OPTIONS,
            keyframe_interval=2 * _KEYFRAME_INTERVAL,  # `write` asks for them sooner
            # The monotonic clock is the machine's, so times go on rising for a viewer when this process is restarted.
            keep_timestamps=True,
        )

    def write(self, frame: Frame) -> None:
        # By time and not by count, so that a viewer waits no longer when the rate falls.
        due = frame.time - self._keyframe_time >= 0.98 * _KEYFRAME_INTERVAL
        for packet in self._muxer.encode(frame, max(round(self._pipeline.rate), 1), keyframe=due):
            keyframe = packet.is_keyframe
            if keyframe:
                self._keyframe_time = frame.time
            self._muxer.mux([packet])
            header = {"type": "stream", "run": self._run, "time": frame.time, "key": keyframe, "first": self._first}
            self._pipe.send(header, self._written.getvalue())
            self._first = False
            self._written.seek(0)
            self._written.truncate()

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError):
            self._muxer.close()

    def _open_buffer(self) -> io.BytesIO:
        """A stream starts. Viewers are told, so that none is left with a stand-in's size and colour for good."""
        self._first = True
        self._written = io.BytesIO()
        return self._written
