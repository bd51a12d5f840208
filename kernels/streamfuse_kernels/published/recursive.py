"""The recursive edge-preserving filter (Gastal and Oliveira, 2011) at full resolution.

Memory bounds its speed, so weights and feedback are kept as uint16, in planes padded to whole tiles. The feedback is
that between a pixel and the one before it: `down` is a plane, and `across` is (strips, columns, TILE), each strip of
rows turned on its side. The filter's reach halves with each iteration, which squares the feedback.
"""

import numpy as np

from ..jit import inline, kernel
from ..simd import TILE, Vector, cast, load, store, transpose
from ..vectors import as_float
from .planes import decay

_FULL = 65535


@kernel
def distance_from(plane: np.ndarray, count: int, sums: np.ndarray, start: int, stop: int) -> None:
    """sums = |sums - count * plane|: the distance from a box mean, in whole numbers for a plane of whole numbers."""
    scale = np.float32(count)
    for row in range(start, stop):
        source, target = plane[row], sums[row]
        for column in range(target.size):
            target[column] = abs(target[column] - scale * source[column])


@kernel
def mark(sharpness: np.ndarray, best: np.ndarray, first: bool, weight: np.ndarray, start: int, stop: int) -> None:
    """Full weight where no source is sharper, and 1 elsewhere: 0 would fade through slow denormal numbers.

    Where no source has any detail at all, only the `first` gets it.
    """
    for row in range(start, stop):
        own, highest, target = sharpness[row], best[row], weight[row]
        for column in range(own.size):
            target[column] = _FULL if (own[column] >= highest[column]) & (first | (own[column] > 0)) else 1


@inline
def _feedback(here: np.ndarray, before: np.ndarray, flat: float, slope: float, out: np.ndarray) -> None:
    for column in range(here.size):
        share = decay(np.float32(flat) + np.float32(slope) * abs(here[column] - before[column]))
        out[column] = np.int32(share * np.float32(_FULL) + np.float32(0.5))


@kernel
def feedback(
    guide: np.ndarray, flat: float, slope: float, across: np.ndarray, down: np.ndarray, start: int, stop: int
) -> None:
    """exp(-flat - slope * |step in the guide|), both ways, for whole strips. `down` must start with zeros."""
    lines = np.zeros((TILE, down.shape[1]), np.uint16)
    for top in range(start, stop, TILE):
        for row in range(top, min(top + TILE, len(guide))):
            _feedback(guide[row, 1:], guide[row], flat, slope, lines[row - top, 1:])
            _feedback(guide[row], guide[max(row - 1, 0)], flat, slope, down[row])
        for left in range(0, down.shape[1], TILE):
            transpose(lines, (0, left), across, (top // TILE, left, 0))


@inline
def _real(array: np.ndarray, index: tuple[int, ...]) -> Vector:
    return as_float(load(array, index, TILE))


@inline
def _share(array: np.ndarray, index: tuple[int, ...], iteration: int) -> Vector:
    share = _real(array, index) * (1 / _FULL)
    for _ in range(iteration):
        share = share * share + 1e-18  # again, never a denormal number
    return share


@inline
def _step(weight: np.ndarray, index: tuple[int, ...], carried: Vector, share: Vector) -> Vector:
    """Equation 2.9, in the form in which each step waits for one multiply-add only."""
    own = _real(weight, index)
    carried = carried * share + (own - own * share)
    store(weight, index, cast(cast(carried + 0.5, np.int32), np.uint16))
    return carried


@kernel
def filter_rows(across: np.ndarray, iteration: int, weight: np.ndarray, start: int, stop: int) -> None:
    """Rightwards and back, in place, for whole strips."""
    columns = weight.shape[1]
    turned = np.empty((columns, TILE), np.uint16)
    for top in range(start, stop, TILE):
        strip = top // TILE
        for left in range(0, columns, TILE):
            transpose(weight, (top, left), turned, (left, 0))
        carried = _real(turned, (0, 0))
        for column in range(1, columns):
            carried = _step(turned, (column, 0), carried, _share(across, (strip, column, 0), iteration))
        for column in range(columns - 1, 0, -1):
            carried = _step(turned, (column - 1, 0), carried, _share(across, (strip, column, 0), iteration))
        for left in range(0, columns, TILE):
            transpose(turned, (left, 0), weight, (top, left))


@kernel
def filter_columns(down: np.ndarray, iteration: int, weight: np.ndarray, start: int, stop: int) -> None:
    """Down and back, in place, for the columns `start` to `stop`, which are whole tiles."""
    rows = len(weight)
    line = np.empty(weight.shape[1], np.float32)
    for left in range(start, stop, TILE):
        store(line, (left,), _real(weight, (0, left)))
    for step in range(1, 2 * rows - 1):
        row = step if step < rows else 2 * rows - 2 - step
        link = row if step < rows else row + 1
        for left in range(start, stop, TILE):
            share = _share(down, (link, left), iteration)
            store(line, (left,), _step(weight, (row, left), load(line, (left,), TILE), share))
