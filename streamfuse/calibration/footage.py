"""What calibration keeps of a source: a thumbnail of every frame, and a way back to the full pictures."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile

import numpy as np

from ..errors import InputError
from ..frame import Frame, Shape
from ..media.convert import luma, resize
from ..registration.pyramid import ImagePyramid
from ..sources.recording import Recording

_THUMBNAIL_SIDE = 64  # the geometric mean of its sides
_MAX_THUMBNAILS_A_SECOND = 65

Frames = Callable[[float], Iterable[Frame]]
"""Gives a source's frames from a time on, or from before it."""


class Footage:
    """The first `seconds` of a source. Frames of a later size are stretched to the first, as in fusion."""

    def __init__(self, name: str, frames: Frames, seconds: float) -> None:
        self._frames = frames
        self.shape: Shape = (0, 0)
        times: list[float] = []
        thumbnails = []
        for frame in takewhile(lambda frame: not times or frame.time < times[0] + seconds, frames(0.0)):
            if not times:
                self.shape = frame.shape
                self.factor = int(np.clip(np.sqrt(np.prod(self.shape)) / _THUMBNAIL_SIDE, 1, min(self.shape)))
            elif frame.time < times[-1] + 1 / _MAX_THUMBNAILS_A_SECOND:
                continue
            times.append(frame.time)
            thumbnails.append(self._picture(frame).level(self.factor))
        if not times:
            raise InputError(f"Cannot read {name}: no frame of it decodes.")
        self.times = np.array(times)
        self.thumbnails = np.array(thumbnails)
        self.still = len(times) == 1
        self.period = 0.0 if self.still else float(np.median(np.diff(times)))

    def at(self, time: float) -> ImagePyramid:
        """The frame nearest to `time`."""
        nearest = float(self.times[np.abs(self.times - time).argmin()])
        for frame in self._frames(nearest):
            if frame.time > nearest - 1e-4:
                break
        return self._picture(frame)

    def _picture(self, frame: Frame) -> ImagePyramid:
        return ImagePyramid(resize(luma(frame), self.shape))


def recorded(recordings: Sequence[Recording], seconds: float) -> list[Footage]:
    return [Footage(recording.name, recording.frames, seconds) for recording in recordings]


def captured(sources: Sequence[str], seconds: float, mode: str) -> list[Footage]:
    """Watch live sources together, on one clock."""
    from ..net.redact import shown
    from ..pipeline.live.capture import capture
    from ..settings.source import role_of

    def replay(frames: list[Frame]) -> Callable[[float], Iterator[Frame]]:
        return lambda start: iter(frames)

    clips = capture(sources, seconds, roles=[role_of(mode, index) for index in range(len(sources))])
    return [Footage(shown(name), replay(frames), np.inf) for name, frames in zip(sources, clips, strict=True)]
