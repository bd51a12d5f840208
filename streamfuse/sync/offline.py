"""Pair recordings by time. They wait for each other, and no frame of the leading one is dropped."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import cast

from ..errors import InputError
from ..frame import Frame
from ..sources.recording import Recording

_EPSILON = 1e-6  # times that differ by rounding alone are the same


class Track:
    """One source's frames, looked up at rising times."""

    def __init__(self, frames: Iterable[Frame], period: float, offset: float = 0.0, *, still: bool = False) -> None:
        self.period = period
        self.still = still
        self._frames = (frame.at(frame.time + offset) for frame in frames)
        self._current: Frame | None = None
        self._next = next(self._frames, None)
        self.empty = self._next is None

    @property
    def next_time(self) -> float | None:
        return self._next.time if self._next else None

    def at(self, time: float, tolerance: float) -> Frame | None:
        """The frame on show at `time`, or the next if that is nearer and within `tolerance`; None before the first."""
        while self._next and (self.still or self._is_due(self._next, time, tolerance)):
            self._current = self._next
            self._next = next(self._frames, None)
        return self._current

    def ended(self, time: float, tolerance: float) -> bool:
        """After `at`: whether the last frame is over."""
        if self._next or self.still:
            return False
        return (
            self._current is None
            or time >= self._current.time + self.period - min(tolerance, self.period / 2) + _EPSILON
        )

    def _is_due(self, frame: Frame, time: float, tolerance: float) -> bool:
        ahead = frame.time - time
        behind = time - self._current.time if self._current else tolerance
        return ahead <= _EPSILON or ahead < min(tolerance, behind) - _EPSILON


def pair_tracks(tracks: Sequence[Track], *, longest: bool = False) -> Iterator[list[Frame | None]]:
    """A set for each frame of the first moving source, all at its time; None for a source that shows nothing then.

    It ends with the shortest source, or goes on at the leader's rate until the `longest` ends. A still lasts for ever.
    """
    moving = [track for track in tracks if not track.still]
    if not moving:
        yield [frame and frame.at(0.0) for frame in (track.at(0.0, 0.0) for track in tracks)]
        return
    tolerance = moving[0].period / 2
    for time in _times(moving[0]):
        frames = [track.at(time, 0.0 if track is moving[0] else tolerance) for track in tracks]
        ended = [track.ended(time, tolerance) for track in tracks]
        if sum(ended) == len(moving) or (any(ended) and not longest):
            return
        shown = [frame.at(time) if frame and not over else None for frame, over in zip(frames, ended, strict=True)]
        if any(shown):
            yield shown


def _times(leader: Track) -> Iterator[float]:
    time = 0.0
    while (upcoming := leader.next_time) is not None:
        time = upcoming
        yield time
    yield from (time + beyond * leader.period for beyond in count(1))


def share_rate(recordings: Sequence[Recording]) -> None:
    """Give the recordings that have no rate of their own, such as folders, that of the first one that has."""
    if timed := next((recording for recording in recordings if recording.timed), None):
        for recording in recordings:
            if not recording.timed:
                recording.rate = timed.rate


def track_of(recording: Recording, frames: Iterable[Frame], offset: float) -> Track:
    track = Track(frames, float(1 / recording.rate), offset, still=recording.still)
    if track.empty:
        raise InputError(f"Cannot read {recording.name}: no frame of it decodes.")
    return track


def pair_by_time(recordings: Sequence[Recording], offsets: Sequence[float] | None = None) -> Iterator[list[Frame]]:
    """On the calling thread, the sets in which every source shows a frame. `offsets` are added to their times."""
    share_rate(recordings)
    shifts = offsets or [0.0] * len(recordings)
    tracks = [track_of(each, each.frames(), shift) for each, shift in zip(recordings, shifts, strict=True)]
    return (cast(list[Frame], frames) for frames in pair_tracks(tracks) if all(frames))
