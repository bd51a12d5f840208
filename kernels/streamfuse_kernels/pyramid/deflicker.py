"""Hold back the change from frame to frame that neither source shows.

A pixel is never held further from its true value than a few levels, which rules out trails, nor than the sources are
apart, which spares a lone source.
"""

import numpy as np

from ..simd import Vector, aligned_zeros, load, maximum, minimum, prefetch, store
from ..tasks import part
from ..vectors import distance
from .layout import SPAN

_DRIFT_PERIOD = 8  # frames between the steps of one grey level by which a held pixel returns to its true value

Limits = tuple[int, int, int]
"""In the numbers of the pixels: the largest hold, the drift of this frame, and the allowance for rounding."""


def new_history(shape: tuple[int, int], pixel: np.dtype) -> np.ndarray:
    """Room for the last frame of both sources and of the result, a vector of each in turn."""
    return aligned_zeros((shape[0], 3 * (shape[1] + -shape[1] % SPAN)), pixel)


@part
def limits(history: np.ndarray, hold: int, black: int, age: int) -> Limits:
    """For frame number `age` of a scene, from 1, and a `hold` in 8-bit grey levels."""
    one = 1 if history.itemsize == 1 else 256
    rounding = one if black else 0  # a step in video levels may show as one grey level or as two
    return hold * one if age > 1 else 0, 0 if age % _DRIFT_PERIOD else one, rounding


@part
def prefetch_row(
    first: np.ndarray, second: np.ndarray, out: np.ndarray, history: np.ndarray, row: int, column: int
) -> None:
    at = row * out.shape[1] + column
    prefetch(first, at)
    prefetch(second, at)
    prefetch(out, at)
    for third in range(3):
        prefetch(history, row * history.shape[1] + 3 * column + third * SPAN)


@part
def deflicker(
    first: Vector, second: Vector, fused: Vector, last: tuple[Vector, Vector, Vector], bounds: Limits
) -> Vector:
    """`fused`, pulled towards the last result until it has changed no more than a source. All are unsigned.

    `last` has both sources and the result of the frame before. The pull gives way by the drift, but not its last
    step: on a still scene that would only chase the noise.
    """
    hold, drift, margin = bounds
    last_first, last_second, previous = last
    seen = maximum(distance(first, last_first), distance(second, last_second))
    # Where the result is the first source, it rounds as that does.
    rounding = minimum(distance(fused, first), margin)
    allowed = maximum(seen, rounding) - rounding
    higher = maximum(fused, previous)
    rise = maximum(higher - previous, allowed) - allowed
    fall = maximum(higher - fused, allowed) - allowed
    pull = minimum(minimum(distance(first, second), hold), maximum(rise + fall, 2 * drift) - drift)
    return fused - minimum(rise, pull) + minimum(fall, pull)


@part
def deflicker_span(
    first: Vector, second: Vector, fused: Vector, history: np.ndarray, row: int, column: int, bounds: Limits
) -> Vector:
    """`deflicker` with the last frame from `history`, where this one takes its place."""
    first_at = (row, 3 * column)
    second_at = (row, 3 * column + SPAN)
    fused_at = (row, 3 * column + 2 * SPAN)
    last = load(history, first_at, SPAN), load(history, second_at, SPAN), load(history, fused_at, SPAN)
    result = deflicker(first, second, fused, last, bounds)
    store(history, first_at, first)
    store(history, second_at, second)
    store(history, fused_at, result)
    return result
