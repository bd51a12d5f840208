"""Give the frames of a file rising times from 0, whatever their timestamps do."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

import av

_LONGEST_GAP = 10.0  # in a format that recorders splice, a longer gap is a splice and not a pause
_SPLICED_FORMATS = {"mpegts", "mpeg"}
_DECODE_ORDER_FORMATS = {"avi", "asf"}  # these store no presentation times, and FFmpeg's guesses come out of order


class Timeline:
    def __init__(self, rate: Fraction, time_base: Fraction, form: str) -> None:
        self._period, self._tick, self._form = float(1 / rate), float(time_base), form
        self._last: float | None = None
        self._shift = 0.0

    def stamp(self, decoded: av.VideoFrame) -> float | None:
        """The frame's time in the file, if it has one."""
        ticks = decoded.dts if self._form in _DECODE_ORDER_FORMATS else decoded.pts
        return None if ticks is None else ticks * self._tick

    def jumps(self, stamps: Iterable[int]) -> bool:
        """Whether these decoding timestamps show a splice. They are read only in a format that recorders splice."""
        steps = ((later - earlier) * self._tick for earlier, later in pairwise(stamps))
        return self._form in _SPLICED_FORMATS and any(not 0 <= step <= _LONGEST_GAP for step in steps)

    def place(self, decoded: av.VideoFrame, origin: float) -> float:
        """The time of the next frame, in seconds after `origin`."""
        expected = 0.0 if self._last is None else self._last + self._period
        stamp = self.stamp(decoded)
        time = expected if stamp is None else stamp - origin + self._shift
        if self._last is not None:
            step = time - self._last
            if step < -self._period or (step > _LONGEST_GAP + self._period and self._form in _SPLICED_FORMATS):
                self._shift += expected - time
                time = expected
        # Undo the rounding of coarse clocks, such as Matroska's milliseconds.
        on_grid = round(time / self._period) * self._period
        if abs(on_grid - time) <= min(self._tick, self._period / 16) + 1e-9:
            time = on_grid
        if self._last is not None and time <= self._last:
            time = self._last + self._period / 2
        self._last = time
        return time
