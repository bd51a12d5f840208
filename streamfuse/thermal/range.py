"""Turn what an infrared camera sends into a white-hot grey picture."""

from math import isqrt

import numpy as np

from streamfuse_kernels import pixels

from ..context import Context
from ..errors import InputError
from ..frame import Colour, Frame
from ..media.convert import convert, luma

_SAMPLES = 4096
_MAX_PICTURE_BITS = 10  # deeper than this, a source may hold a sensor's raw counts
_MIN_SPAN = 64  # counts: a blank wall is not stretched into noise
_TARGET_SPAN = 512  # counts: about a person against a room
_HEADROOM = 0.15  # of the span, so that targets too small to move a percentile keep their detail
_FOLLOW = 0.03  # of the way to the scene's range, each frame
_FASTEST = 0.003  # of the span, each frame: under one grey level
_SKIP = 30  # frames


def quantiles(plane: np.ndarray, *shares: float, within: np.ndarray | None = None) -> list[float]:
    """The levels under which these shares of the pixels lie, from a grid of a few thousand `within` a mask."""
    step = max(isqrt(plane.size // _SAMPLES), 1)
    places = tuple(slice(min(step, side) // 2, None, step) for side in plane.shape)
    grid = plane[places]
    if within is not None and within[places].any():
        grid = grid[within[places] > 0]
    ordered = np.sort(grid, axis=None, kind="stable")  # a radix sort, for these types
    return [float(ordered[round(share * (ordered.size - 1))]) for share in shares]


class RangeMapper:
    """Maps one source's counts to the levels of the output, through a fixed range or one that follows the scene."""

    def __init__(self, index: int, context: Context) -> None:
        self._index = index
        self._context = context
        self._raw: bool | None = None
        self._range: tuple[float, float] | None = None
        self._time = self._interval = 0.0

    def picture(self, frame: Frame, grey: Colour) -> Frame:
        """`frame` at its own size in the colour description `grey`, with warm things bright."""
        if self._context.presence[self._index] == 0:  # it only stands in for a lost source: learn nothing from it
            return convert(frame, grey)
        self._notice_skip(frame.time)
        plane = luma(frame)
        low, high = self._shown(plane, frame.colour)
        if self._context.settings.black_hot:
            low, high = high, low
        if (low, high) == grey.levels and plane.dtype == grey.dtype:
            return frame.with_planes([plane], grey)
        black, white = grey.levels
        gain = (white - black) / (high - low)
        out = self._context.pool.take(plane.shape, grey.dtype)
        self._context.workers.run(pixels.rescale, len(out), plane, gain, black - gain * low, out)
        if not grey.full_range:
            np.clip(out, black, white, out=out)
        return frame.with_planes([out], grey)

    def _notice_skip(self, time: float) -> None:
        """Forget the range when a recording skips ahead, as the pieces of a batch do."""
        if time > self._time:
            if not self._context.live and 0 < _SKIP * self._interval < time - self._time:
                self._range = None
            self._time, self._interval = time, time - self._time

    def _shown(self, plane: np.ndarray, colour: Colour) -> tuple[float, float]:
        """The numbers in `plane` that become the ends of the grey scale."""
        count = (colour.peak + 1) / 2 ** max(colour.bits, 8)
        if fixed := self._context.settings.thermal_range:
            if fixed[0] * count >= colour.peak:
                raise InputError(
                    f"The option 'thermal_range' starts at {fixed[0]:g}, but source {self._index + 1} has"
                    f" {colour.bits} bits and counts only to {colour.peak // count:g}."
                )
            return fixed[0] * count, fixed[1] * count
        if self._raw is None:
            low, high = quantiles(plane, 0.005, 0.995)
            # A finished picture that is merely stored deep already fills its range.
            self._raw = colour.bits > _MAX_PICTURE_BITS and high - low < colour.peak / 2
        if not self._raw:
            return colour.levels
        return self._follow(*self._scene_range(plane, count))

    def _scene_range(self, plane: np.ndarray, count: float) -> tuple[float, float]:
        sign = -1 if self._context.settings.black_hot else 1
        shares = (0.5 + sign * share for share in (-0.495, 0.35, 0.495))
        cold, background, hot = quantiles(plane, *shares, within=plane)  # 0 is a dead pixel or padding
        # An engine or a fire may saturate, rather than press all the rest into black.
        span = min(abs(hot - cold), max(3 * abs(background - cold), _TARGET_SPAN * count)) * (1 + _HEADROOM)
        spare = max(_MIN_SPAN * count - span, 0) / 2
        return min(cold, cold + sign * span) - spare, max(cold, cold + sign * span) + spare

    def _follow(self, low: float, high: float) -> tuple[float, float]:
        if self._range:
            old_low, old_high = self._range
            span = old_high - old_low
            # Both ends far off the same way is another scene or a recalibration. An object moves only one end.
            if min(low - old_low, high - old_high) < span / 2 and max(low - old_low, high - old_high) > -span / 2:
                maximum = _FASTEST * span
                low = old_low + min(max(_FOLLOW * (low - old_low), -maximum), maximum)
                high = old_high + min(max(_FOLLOW * (high - old_high), -maximum), maximum)
        self._range = low, high
        return self._range
