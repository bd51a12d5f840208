"""Estimate the sensor noise of a plane, from one picture or from a stream."""

from dataclasses import dataclass, replace

import numpy as np

from streamfuse_kernels.shock.noise import SIDE, STATISTICS, measure

from ..frame import Colour, Shape

LEVEL = 256
"""One 8-bit level on the 16-bit scale that noise is given in."""

_GRID = 24  # blocks each way
_PERIOD = 12  # frames from one estimate to the next
_COMPARED_ROWS = 8
_MIN_BLOCKS = 8
_MAX_CLIPPED = 0.25
_WHITE = 2.0
_SPREAD = 1.6
_COARSEST = 8.0
_VISIBLE = 0.75  # levels; rounding alone gives 0.29
# Medians for noise of variance 1: of one squared sample, and of the mean of 16.
_MEDIAN_SQUARE = 0.455
_MEDIAN_OF_16 = 0.959


@dataclass(frozen=True, slots=True)
class Noise:
    deviation: float = 0.0
    """On a scale of 65535, whatever the plane's depth."""
    visible: bool = False
    coarseness: float = 1.0
    """The variance of a block's mean, over what white noise would give."""
    frozen: bool = False
    """The last frame had the same noise, so that averaging the two gains nothing."""


class NoiseMeter:
    """Measures a fixed grid of small blocks in each frame.

    Fine detail in the flattest blocks is taken for noise. That misses noise which a camera or a codec has smoothed, so
    where the picture stands still, the change from frame to frame is used instead. The meters of one frame's planes
    take different turns, so that no frame pays for them all.
    """

    def __init__(self, shape: Shape, colour: Colour, turn: int = 0) -> None:
        self._colour = colour
        self._phase = turn * _PERIOD // 3
        starts = [np.linspace(0, size - SIDE, min(size // SIDE, _GRID)).astype(np.int64) for size in shape]
        self._corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2)
        self._previous = np.zeros((len(self._corners), SIDE, SIDE), np.int32)
        self._statistics = np.empty((STATISTICS, len(self._corners)))
        self._count = 0
        self._latest = Noise()
        self._rows = b""
        self._second = 0

    def follow(self, plane: np.ndarray, time: float = 0.0) -> Noise:
        """The noise of a stream, given its next plane. One too small to tell counts as clean."""
        count = self._count
        self._count = self._count + 1
        # Turns are counted from a whole second, so a run that starts in mid-recording falls into step.
        if count >= 2 * _PERIOD and int(time) != self._second:
            count = _PERIOD
            self._count = _PERIOD + 1
        self._second = int(time)
        due = count < 2 or (count + self._phase) % _PERIOD == 1
        if due or (count + self._phase) % _PERIOD == 0:
            measure(plane, self._corners, *self._colour.levels, self._previous, self._statistics)
        # Recorders repeat frames to keep their rate, and cameras freeze.
        before = self._rows
        self._rows = plane[:: len(plane) // _COMPARED_ROWS + 1].tobytes()
        repeated = before == self._rows
        if due:
            self._latest = self._estimate(started=count > 0 and not repeated)
        return replace(self._latest, frozen=True) if repeated else self._latest

    def _estimate(self, *, started: bool) -> Noise:
        blocks = self._usable_blocks()
        if blocks.shape[1] < _MIN_BLOCKS:
            return Noise()
        structure, fine, whole, _, change, drift = blocks[:, blocks[0].argsort(kind="stable")]
        third = fine.size // 3
        flat_fine = _quantile(fine[:third], 0.5)
        # Noise is about as strong at every scale. If the flattest blocks are far coarser than that, they show texture.
        whiteness = min(_WHITE * flat_fine / max(structure[third // 2], 1e-9), 1.0)
        in_space = float(whiteness) * flat_fine / _MEDIAN_OF_16
        if not started:
            return self._noise(in_space)
        flat_change = _quantile(change[:third], 0.5)
        busy_change = _quantile(change[-third:], 0.3)
        if max(flat_change, busy_change) < 0.1 * in_space:
            return self._noise(in_space, frozen=True)
        # Noise changes flat and busy blocks alike, and leaves the detail in place. Motion does neither.
        if busy_change > 3 * flat_change or busy_change >= 0.4 * _quantile(whole[-third:], 0.3):
            return self._noise(in_space)
        # Fusion leaves more noise in busy places, where it takes one source. Slow motion adds no fine detail there.
        busier = _quantile(fine[-third:], 0.5) / flat_fine if flat_fine else 1
        variance = max(flat_change, min(busy_change, busier * flat_change))
        # Change without fine noise is smoothed noise only as far as even the quietest blocks show it.
        variance = min(variance, _SPREAD * max(_quantile(change, 0.1), flat_fine))
        if not variance:
            return Noise()
        coarse = _quantile(drift[change <= 2 * variance], 0.5) / _MEDIAN_SQUARE
        smoothed = variance / max(flat_fine, 1e-9)
        return self._noise(variance, max(min(coarse / variance, smoothed, _COARSEST), 1.0))

    def _usable_blocks(self) -> np.ndarray:
        usable = self._statistics[3] <= _MAX_CLIPPED
        # A few blocks without any variation are bars or captions. Many of them mean a clean picture.
        varied = usable & (self._statistics[2] > 0)
        return self._statistics[:, varied if 2 * np.count_nonzero(varied) > np.count_nonzero(usable) else usable]

    def _noise(self, variance: float, coarseness: float = 1.0, *, frozen: bool = False) -> Noise:
        deep = self._colour.bits > 8
        deviation = variance**0.5 * (1 if deep else LEVEL)
        # A deep picture that uses little of its range will be stretched, and its noise with it.
        level = max(int(np.ptp(self._previous)) / 255, 2 ** (16 - self._colour.bits)) if deep else LEVEL
        return Noise(deviation, deviation >= _VISIBLE * level, coarseness, frozen)


def _quantile(values: np.ndarray, share: float) -> float:
    """Many times quicker than numpy's on so few values."""
    return float(np.sort(values)[int(share * values.size)])
