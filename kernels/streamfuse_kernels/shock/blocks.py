"""What the denoiser decides for each block of 4x4 pixels: the new frame's share (the gain), and how far to step.

The carried picture, the gains and the maps are made by `terms.padded`. The carried picture counts in `FINE` parts of
a level, and so does every level here.
"""

from typing import NamedTuple

import numpy as np

from ..jit import inline
from ..simd import Vector, cast, evens, load, load_within, maximum, minimum, odds, store
from ..vectors import pair_sums
from .terms import SPAN, real, window

BLOCK = 4
FINE_BITS = 4
FINE = 1 << FINE_BITS
_MEASURES = 5
_DRIFT, _COARSE, _FINEST, _DOWN, _ACROSS = range(_MEASURES)
STEP_SIZE = 3 * _MEASURES
MAP_ROWS = STEP_SIZE + 1
"""The maps are a ring of the measures of three rows of blocks, and a row of step sizes."""
_WIDE = 2 * SPAN
_SQUARED_MEAN_SIZE = 2 / np.pi  # of Gaussian noise with variance 1
_MAX_LOCAL = 2.5  # times the plane's variance
_SETTLED = 0.18  # a gain at which time has done the work, and steps would only cost
_CAUTION = 0.5


class Expectation(NamedTuple):
    """The variance of the noise in a pixel, and that of white noise which would look the same at three scales."""

    variance: float
    in_finest: float
    in_pairs: float
    in_blocks: float
    min_gain: float


@inline
def _curvature(row: Vector) -> Vector:
    """The size of a second difference along each block."""
    differences = evens(row) - odds(row)
    return abs(evens(differences) - odds(differences))


@inline
def _read(plane: np.ndarray, carried: np.ndarray, row: int, column: int) -> tuple[Vector, Vector]:
    """Pixels, and their change."""
    row = min(row, len(plane) - 1)
    new = cast(load_within(plane, (row, column), _WIDE), carried.dtype)
    return new, new * FINE - load(carried, (row, SPAN + column), _WIDE)


@inline
def _slot(block_row: int) -> int:
    return block_row % 3 * _MEASURES


@inline
def measure(plane: np.ndarray, carried: np.ndarray, block_row: int, maps: np.ndarray) -> None:
    """Sums over each block: of the change, its 2x2 sums squared, its finest detail, and the plane's own detail."""
    top = block_row * BLOCK
    columns = plane.shape[1]
    slot = _slot(block_row)
    for column in range(0, columns, _WIDE):
        a, change_a = _read(plane, carried, top, column)
        b, change_b = _read(plane, carried, top + 1, column)
        c, change_c = _read(plane, carried, top + 2, column)
        d, change_d = _read(plane, carried, top + 3, column)
        upper, lower = real(pair_sums(change_a + change_b)), real(pair_sums(change_c + change_d))
        at = SPAN + column // BLOCK
        store(maps, (slot + _DRIFT, at), pair_sums(upper + lower))
        store(maps, (slot + _COARSE, at), pair_sums(upper * upper + lower * lower))
        finest = abs(change_a - change_b) + abs(change_c - change_d)
        store(maps, (slot + _FINEST, at), pair_sums(real(pair_sums(finest))))
        store(maps, (slot + _DOWN, at), real(pair_sums(pair_sums(abs(a - b - c + d)))))
        store(maps, (slot + _ACROSS, at), real(_curvature(a) + _curvature(b) + _curvature(c) + _curvature(d)))
    last = SPAN + max(columns // BLOCK, 1) - 1  # a partial block has read past the row's end
    for row in range(slot, slot + _MEASURES):
        maps[row, SPAN - 1] = maps[row, SPAN]
        maps[row, last + 1] = maps[row, last + 2] = maps[row, last]


@inline
def _around(maps: np.ndarray, slots: tuple[int, int, int], kind: int, at: int) -> Vector:
    """The sum over each block and its eight neighbours."""
    a, b, c, d, e, f, g, h, i = window(maps, slots[0] + kind, slots[1] + kind, slots[2] + kind, at)
    return (a + b + c) + (d + e + f) + (g + h + i)


@inline
def decide(
    maps: np.ndarray,
    row: int,
    columns: int,
    noise: Expectation,
    floors: np.ndarray,
    errors: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Write a row of `gains`, and its step sizes in `maps[STEP_SIZE]`, once that row and those beside it are measured.

    Each block has a Kalman filter, whose process noise is the change nearby that sensor noise cannot explain. The last
    frame's gains are the carried picture's `errors`, as shares of the noise's variance. No gain falls under `floors`,
    whose last row stands for any that it lacks. The step size, a share of a full step, is Wiener's ratio of the noise
    that is left to noise and texture.
    """
    # Each brings its measure to 1 for the noise alone.
    per_drift, per_coarse = 1 / (144 * noise.in_blocks), 1 / (144 * noise.in_pairs)
    per_finest = 1 / (2 * 72**2 * _SQUARED_MEAN_SIZE * noise.in_finest)
    per_detail = FINE**2 / (4 * 36**2 * _SQUARED_MEAN_SIZE * noise.variance)
    slots = _slot(max(row - 1, 0)), _slot(row), _slot(min(row + 1, len(gains) - 1))
    for at in range(SPAN, SPAN - (-columns // BLOCK), SPAN):
        error = load(errors, (row, at), SPAN)
        finest = _around(maps, slots, _FINEST, at)
        # Noise is stronger in bright places, and where fusion took one source. Motion is coarser than noise.
        local = minimum(maximum(finest * finest * per_finest, 1), _MAX_LOCAL)
        drift = _around(maps, slots, _DRIFT, at)
        coarse = _around(maps, slots, _COARSE, at) * per_coarse
        # Both ratios are about 1 where nothing moves, and pass their bounds about once in 200 times.
        per_local = 1 / local
        surprise = maximum(
            maximum((coarse * per_local - 1.7) * 0.7, (drift * drift * per_drift * per_local - 8) * 0.06), 0
        )
        error += surprise * (surprise * 4 + 2)
        floor = maximum(load(floors, (min(row, len(floors) - 1), at), SPAN), noise.min_gain)
        gain = maximum(error / (error + 1), floor)
        # Detail in one direction only is an edge, which a step follows, and not texture.
        detail = minimum(_around(maps, slots, _DOWN, at), _around(maps, slots, _ACROSS, at))
        texture = maximum(detail * detail * per_detail - 1, 0)
        left = maximum(gain - _SETTLED, 0) * (1 / (1 - _SETTLED))
        store(gains, (row, at), gain)
        store(maps, (STEP_SIZE, at), left * gain / (gain + texture * _CAUTION))
