"""Copy a recording's audio into an output, in step with the frames."""

import logging
from collections.abc import Iterator
from fractions import Fraction

import av
from av.audio.stream import AudioStream
from av.container import OutputContainer

from ..errors import reason
from ..media.containers import file_url, open_input
from ..sources.recording import Recording

log = logging.getLogger(__name__)

# What players take, which is less than FFmpeg would write.
_COPYABLE_CODECS = {
    "mp4": {"aac", "mp3", "opus", "flac", "alac", "ac3", "eac3"},
    "mpegts": {"aac", "mp2", "mp3", "ac3", "eac3", "opus"},
    "avi": {"mp2", "mp3", "ac3", "pcm_s16le", "pcm_u8"},
    "mov": {"aac", "mp3", "alac", "ac3", "eac3", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be", "pcm_f32le"},
}
_ENCODERS = {"webm": "libopus", "avi": "libmp3lame"}
_SAMPLE_RATE = 48_000
_BIT_RATE_PER_CHANNEL = 96_000
# An edit list hides what comes before 0, which primes the decoder; other formats would shift the video instead.
_PRE_ROLL = {"mp4": 0.1, "mov": 0.1}


class AudioCopy:
    """Adds the recording's audio tracks to `output`: copied where the container allows, else transcoded."""

    def __init__(self, recording: Recording, output: OutputContainer, format_name: str) -> None:
        self._recording = recording
        self._output = output
        self._format_name = format_name
        self._input = open_input(file_url(recording.name))
        self._targets: dict[int, AudioStream] = {}
        self._encoded: set[int] = set()
        self._last_dts: dict[int, int] = {}
        for track in self._input.streams.audio:
            if track.codec_context is None or not track.codec_context.sample_rate:
                log.warning("An audio track of %s is left out: it cannot be read.", recording.name)
            else:
                self._targets[track.index] = self._add(track)
        self._packets = self._read()
        self._next = next(self._packets, None)

    def write_until(self, time: float) -> None:
        """Write the audio that starts before `time`, in seconds after the first frame."""
        while self._next is not None and _seconds(self._next) < time:
            packet = self._next
            self._next = next(self._packets, None)
            index = packet.stream.index
            if index in self._encoded:
                self._encode(packet, self._targets[index])
            elif packet.dts is not None and packet.dts > self._last_dts.get(index, packet.dts - 1):
                self._last_dts[index] = packet.dts
                packet.stream = self._targets[index]
                self._output.mux(packet)

    def finish(self, time: float) -> None:
        self.write_until(time)
        for index in self._encoded:
            self._mux_encoded(index, self._targets[index].encode(None))

    def close(self) -> None:
        self._input.close()

    def _add(self, track: AudioStream) -> AudioStream:
        codec = track.codec_context.codec
        allowed = _COPYABLE_CODECS.get(self._format_name) or self._output.supported_codecs
        if codec.canonical_name in allowed or codec.name in allowed:
            target = self._output.add_stream_from_template(track, opaque=True)
        else:
            channels = track.codec_context.layout.nb_channels
            surround = channels == 6 and self._format_name != "avi"
            layout = "5.1" if surround else "mono" if channels == 1 else "stereo"
            target = self._output.add_stream(_ENCODERS.get(self._format_name, "aac"), _SAMPLE_RATE, layout=layout)  # type: ignore[assignment]
            target.codec_context.bit_rate = _BIT_RATE_PER_CHANNEL * target.codec_context.layout.nb_channels
            self._encoded.add(track.index)
        if language := track.metadata.get("language"):
            target.metadata["language"] = language
        return target

    def _read(self) -> Iterator[av.Packet]:
        """The packets, timed from the first frame."""
        tracks = [self._input.streams[index] for index in self._targets]
        try:
            for packet in self._input.demux(tracks) if tracks else ():
                if packet.size and packet.pts is not None and packet.time_base:
                    packet.pts -= round(self._recording.origin / packet.time_base)
                    packet.dts = packet.pts
                    if _seconds(packet) >= -_PRE_ROLL.get(self._format_name, 0.0):
                        yield packet
        except (av.FFmpegError, IndexError) as error:
            log.warning("The audio of %s ends early: %s.", self._recording.name, reason(error))

    def _encode(self, packet: av.Packet, target: AudioStream) -> None:
        try:
            samples = packet.decode()
        except av.FFmpegError:
            return  # damage costs a moment of audio, and the video's reader reports it
        for frame in samples:
            assert isinstance(frame, av.AudioFrame)
            self._mux_encoded(packet.stream.index, target.encode(frame))

    def _mux_encoded(self, index: int, packets: list[av.Packet]) -> None:
        for packet in packets:
            if packet.dts is not None and packet.dts > self._last_dts.get(index, packet.dts - 1):
                self._last_dts[index] = packet.dts
                if self._format_name in _PRE_ROLL or self._format_name == "webm" or packet.dts >= 0:
                    self._output.mux(packet)


def _seconds(packet: av.Packet) -> float:
    return float((packet.pts or 0) * (packet.time_base or Fraction(0)))
