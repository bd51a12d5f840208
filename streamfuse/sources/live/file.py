"""A file or a folder of frames, played in real time, once or in a loop."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import count
from threading import Event

from ...errors import InputError
from ...frame import Frame
from ...media.audio import AudioPacket, file_packets, file_track
from ...settings.live import SourceSettings
from ...settings.source import Role
from .. import open_path
from ..recording import Reading
from ..thermal import ThermalRecording
from .base import Pacer, Packet, Source

_MAX_LATENESS = 3.0  # seconds; a file that is further behind goes on alone, and holds up no other


class RealtimeFile(Source):
    has_watchdog = False
    is_local = True

    def __init__(self, settings: SourceSettings, role: Role = "picture") -> None:
        super().__init__(settings, role)
        self._recording = open_path(settings.path, Reading(settings, role))
        if settings.rate and not self._recording.timed:
            self._recording.rate = Fraction(settings.rate).limit_denominator(1001)
        self.rate = float(self._recording.rate)
        self.files = self._recording.files
        self.tracks = self._recording.tracks
        self._audio: list[AudioPacket] | None = None  # the packets that begin while the latest frame is shown

    def can_receive_for(self, other: Source) -> bool:
        # Each track of a file is decoded by its own reader, and a thermal file gives each role another picture.
        one_picture = self.track == other.track and not isinstance(self._recording, ThermalRecording)
        return one_picture and super().can_receive_for(other)

    def receive(self, stop: Event) -> Iterator[Packet | AudioPacket]:
        has_audio = self._recording.has_audio and any(part.wants_audio for part in self.parts)
        for part in self.parts:
            part.audio_track = file_track(self.files[0]) if has_audio else None
        self._audio = [] if has_audio else None
        frames = self._frames()
        while True:
            with self.meter:
                frame = next(frames, None)
            if frame is None:
                return
            if self.pacer.lateness(frame.time) > _MAX_LATENESS:
                self.pacer = Pacer()
            due = self.pacer.wait(frame.time, stop)
            if stop.is_set():
                return
            size = sum(plane.nbytes for plane in frame.planes)
            yield Packet(due, partial(list, [frame.at(due)]), size, track=self.track)
            if self._audio:
                yield from (packet.at(packet.time - frame.time + due) for packet in self._audio)
                self._audio.clear()

    def _frames(self) -> Iterator[Frame]:
        audio = self._audio
        period = 1 / float(self._recording.rate)
        start = 0.0
        while True:
            frame = None
            packets = iter(()) if audio is None else file_packets(self.files[0], self._recording.origin)
            packet = next(packets, None)
            for frame in self._recording.decode():
                while audio is not None and packet and packet.time < frame.time + period:
                    audio.append(packet.at(start + packet.time))
                    packet = next(packets, None)
                yield frame.at(start + frame.time)
            if frame is None:
                raise InputError("no frame of it can be read")
            if self._recording.still:
                yield from (frame.at(index * period) for index in count(1))
            if not self.settings.loop:
                return
            start += frame.time + period
