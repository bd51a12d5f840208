"""Resample an 8 or 16 bit plane through a perspective transform."""

import numpy as np

from .cubic import LANES, blend_along, blend_down, prefetch
from .jit import inline, kernel

_MARGIN = LANES + 4  # copies of the edge on each side of a line, enough for a whole block of taps
_FAR = 1e6
_STEEPEST = 64.0


@inline
def bounded(value: float, low: float, high: float) -> float:
    """Clip, so that not even a NaN leads to an index out of range."""
    return low if not value > low else min(value, high)


@inline
def _trace(
    plane: np.ndarray, height: float, slope: float, low: int, high: int, tension: float, line: np.ndarray
) -> None:
    """Sample columns `low` to `high` on the straight line `row = height + slope * column`."""
    rows, columns = plane.shape
    pixels, last, run = plane.reshape(-1), rows - 1, 1 / max(abs(slope), 1 / _FAR)
    place = height + slope * low
    column, row, turn = low, int(np.floor(place)), -1 if slope < 0 else 1
    crossing = low + 1 + (place - row if slope < 0 else row + 1 - place) * run
    while column < high:
        # The same four rows serve until the line crosses the next row.
        end, phase = min(high, int(crossing)), np.float32(height - row + slope * column)
        above, upper = min(max(row - 1, 0), last) * columns, min(max(row, 0), last) * columns
        lower, below = min(max(row + 1, 0), last) * columns, min(max(row + 2, 0), last) * columns
        while column < end and below + column + LANES <= pixels.size:
            starts = above + column, upper + column, lower + column, below + column
            blend_down(pixels, starts, phase, slope, tension, line, _MARGIN + column)
            prefetch(pixels, below + column + 2 * columns)  # the processor cannot foresee a slanted line
            column += LANES
            phase += np.float32(slope * LANES)
        while column < end:  # a whole block would read past the plane's end
            a, b = float(pixels[above + column]), float(pixels[upper + column])
            c, d = float(pixels[lower + column]), float(pixels[below + column])
            early, late = (c - a) * tension + b - c, (d - b) * tension + b - c
            line[_MARGIN + column] = b + phase * (c - b + (1 - phase) * (early - phase * (early + late)))
            column += 1
            phase += np.float32(slope)
        column, row, crossing = end, row + turn, crossing + run
    left, right = line[_MARGIN + low], line[_MARGIN + high - 1]
    for index in range(_MARGIN):
        line[low + index], line[_MARGIN + high + index] = left, right


@kernel
def warp(plane: np.ndarray, matrix: np.ndarray, tension: float, out: np.ndarray, start: int, stop: int) -> None:
    """out[row, column] = plane at `matrix @ (column, row, 1)`, cubic, with the edges repeated outwards.

    An output row is a straight line through the source. One pass samples that line in every source column, and a
    second resamples it along its length (Catmull and Smith, 1980). So rows must stay rows: they run left to right
    and turn by no more than about 45 degrees. `tension` is 0.5 for the Catmull-Rom spline, and more for a crisper one.
    """
    columns, width = plane.shape[1], out.shape[1]
    line, levels = np.zeros(columns + 2 * _MARGIN + LANES, np.float32), np.empty(width + LANES, out.dtype)
    wholes, phases, steps = np.empty(width, np.int32), np.empty(width, np.float32), np.empty(width, np.float32)
    across, down, deep = matrix[0, 0], matrix[1, 0], matrix[2, 0]
    for row in range(start, stop):
        left = matrix[0, 1] * row + matrix[0, 2]
        top = matrix[1, 1] * row + matrix[1, 2]
        depth = matrix[2, 1] * row + matrix[2, 2]
        far_depth, speed = depth + deep * width, across * depth - deep * left
        slope = bounded((down * depth - deep * top) / speed, -_STEEPEST, _STEEPEST)
        low = int(bounded(left / depth - 2, 0, columns - 1))
        high = int(bounded((left + across * width) / far_depth + 4, low + 1, columns))
        _trace(plane, bounded((top - slope * left) / depth, -_FAR, _FAR), slope, low, high, tension, line)

        # A block takes as many outputs as have their taps within one vector. Within it the map is taken as linear.
        longest = bounded(speed / min(depth, far_depth) ** 2, 1 / _FAR, _FAR)
        count = min(LANES, 1 + int((LANES - 1.01) / longest))
        blocks = -(-width // count)
        for block in range(blocks):  # apart from the next loop, so that the divisions vectorise and do not stall it
            at = np.float64(np.int32(block) * np.int32(count))
            nearness = 1 / (depth + deep * at)
            place = bounded((left + across * at) * nearness, low + 1 - _MARGIN, high) + _MARGIN - 1
            wholes[block] = np.int32(place)
            phases[block] = place - np.int32(place)
            steps[block] = speed * nearness * nearness * (1 - deep * (count - 1) * nearness)  # at the block's middle
        for block in range(blocks):
            blend_along(line, wholes[block], phases[block], steps[block], tension, levels, block * count)
        target = out[row]
        for column in range(width):
            target[column] = levels[column]
