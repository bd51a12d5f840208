"""A few seconds of live sources, for `calibrate` and `probe`."""

import time
from collections.abc import Sequence

from ...errors import InputError
from ...frame import Frame
from ...settings.live import SourceSettings
from ...settings.source import Role
from ...sources.live import make_source
from ...sources.live.base import Source
from ...sources.live.reader import SourceReader, start_together

_MAX_BYTES = 2**30
_POLL_INTERVAL = 0.05


class _Clip:
    """One source's frames. When they outgrow its share of memory, only every second one is kept, and so on."""

    def __init__(self, max_bytes: int) -> None:
        self.frames: list[Frame] = []
        self.recording = False
        self._max_bytes = max_bytes
        self._count = 0
        self._step = 1

    def add(self, frame: Frame, arrived: float) -> None:
        if not self.recording:
            self.frames = [frame]
            return
        self._count += 1
        if self._count % self._step == 0:
            self.frames.append(frame)
        if len(self.frames) > 2 and len(self.frames) * sum(plane.nbytes for plane in frame.planes) > self._max_bytes:
            self.frames = self.frames[::2]
            self._step *= 2


def capture(
    sources: Sequence[str], seconds: float, *, max_bytes: int = _MAX_BYTES, roles: Sequence[Role] = ()
) -> list[list[Frame]]:
    """Each source's frames, at least one, over `seconds` from when all of them flow. The earliest has time 0.

    Frames are thinned evenly to fit `max_bytes`. An `InputError` names a source that does not answer.
    """
    made = [
        make_source(SourceSettings.from_text(text), roles[index] if roles else "picture")
        for index, text in enumerate(sources)
    ]
    return capture_sources(made, seconds, max_bytes)


def capture_sources(made: Sequence[Source], seconds: float, max_bytes: int = _MAX_BYTES) -> list[list[Frame]]:
    """Like `capture`, for a caller that will ask the sources what they found."""
    clips = [_Clip(max_bytes // len(made)) for _ in made]
    readers = [SourceReader(source, index + 1, clips[index].add, quiet=True) for index, source in enumerate(made)]
    try:
        start_together(readers)
        while not all(clip.frames for clip in clips):
            for reader, clip in zip(readers, clips, strict=True):
                if reader.state in ("lost", "ended") and not clip.frames:
                    raise InputError(f"Cannot read {reader.name}: {reader.error or 'it gives no picture'}.")
            time.sleep(_POLL_INTERVAL / 5)
        for clip in clips:
            clip.recording = True
        end = time.monotonic() + seconds
        while time.monotonic() < end and any(reader.state != "ended" for reader in readers):
            time.sleep(_POLL_INTERVAL)
    finally:
        for reader in readers:
            reader.stop()
        for reader in readers:
            reader.join(time.monotonic() + 1)
    start = min(clip.frames[0].time for clip in clips)
    return [[frame.at(frame.time - start) for frame in clip.frames] for clip in clips]
