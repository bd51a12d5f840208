"""A video file, with one source's audio."""

from contextlib import suppress

import av
from av.container import OutputContainer

from ..frame import Frame
from ..media.containers import file_url
from ..settings.job import JobSettings
from ..sources.recording import Recording
from .audio import AudioCopy
from .codecs import choose_codec, container_of
from .encoder import Encoder
from .file import FileSink


class VideoFile(FileSink):
    def __init__(self, name: str, job: JobSettings, first: Recording, leader: Recording) -> None:
        super().__init__(name, job, first, leader)
        self.codec = choose_codec(container_of(name), job)
        self._container: OutputContainer | None = None
        self._encoder: Encoder | None = None
        self._audio: AudioCopy | None = None
        self._end = 0.0

    def open_container(self) -> OutputContainer:
        """Start the hidden file. Its index goes first, so that a browser can play it while it loads."""
        options = {"movflags": "+faststart"} if self.codec.format_name in ("mp4", "mov") else {}
        self._container = av.open(
            file_url(self.temporary), "w", format=self.codec.format_name, container_options=options
        )
        return self._container

    def add_audio(self) -> None:
        """After the video stream is added."""
        if self._container and self.audio:
            recording, offset = self.audio
            self._audio = AudioCopy(recording, self._container, self.codec.format_name, offset)

    def write(self, frame: Frame) -> None:
        if self._encoder is None:
            self._encoder = Encoder(self.open_container(), self.codec, frame, self.leader.rate)
            self.add_audio()
        self.write_packets(self._encoder.encode(frame, frame.time), frame.time)

    def write_packets(self, packets: list[av.Packet], time: float) -> None:
        """Write encoded video, and the audio up to the frame at `time`."""
        assert self._container is not None
        self._container.mux(packets)
        self._end = max(self._end, time + 1 / self.leader.rate)
        if self._audio and packets:  # audio must not start the file before the video's parameter sets are known
            self._audio.write_until(time)

    def finish(self) -> None:
        assert self._container is not None
        if self._encoder:
            self._container.mux(self._encoder.flush())
        if self._audio:
            self._audio.finish(self._end)
        self._container.close()

    def discard(self) -> None:
        if self._audio:
            self._audio.close()
        if self._container:
            with suppress(av.FFmpegError, OSError, ValueError):  # the failure that led here is the one to report
                self._container.close()
        self._encoder = None
        super().discard()
