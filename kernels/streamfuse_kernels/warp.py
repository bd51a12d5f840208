"""Resample an 8 or 16 bit plane through a perspective transform, and fill what the source does not see."""

import numpy as np

from .cubic import LANES, blend_along, blend_down, prefetch
from .jit import inline, kernel

_MARGIN = LANES + 4  # copies of the edge on each side of a line, enough for a whole block of taps
_FAR = 1e6
_STEEPEST = 64.0


@inline
def _bounded(value: float, low: float, high: float) -> float:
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
        slope = _bounded((down * depth - deep * top) / speed, -_STEEPEST, _STEEPEST)
        low = int(_bounded(left / depth - 2, 0, columns - 1))
        high = int(_bounded((left + across * width) / far_depth + 4, low + 1, columns))
        _trace(plane, _bounded((top - slope * left) / depth, -_FAR, _FAR), slope, low, high, tension, line)

        # A block takes as many outputs as have their taps within one vector. Within it the map is taken as linear.
        longest = _bounded(speed / min(depth, far_depth) ** 2, 1 / _FAR, _FAR)
        count = min(LANES, 1 + int((LANES - 1.01) / longest))
        blocks = -(-width // count)
        for block in range(blocks):  # apart from the next loop, so that the divisions vectorise and do not stall it
            at = np.float64(np.int32(block) * np.int32(count))
            nearness = 1 / (depth + deep * at)
            place = _bounded((left + across * at) * nearness, low + 1 - _MARGIN, high) + _MARGIN - 1
            wholes[block] = np.int32(place)
            phases[block], steps[block] = place - np.int32(place), speed * nearness * nearness
        for block in range(blocks):
            blend_along(line, wholes[block], phases[block], steps[block], tension, levels, block * count)
        target = out[row]
        for column in range(width):
            target[column] = levels[column]


@kernel
def fill_outside(
    first: np.ndarray, tones: np.ndarray, edges: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """Where the source has no view, replace `out` by `first`, with its levels looked up in `tones`.

    `edges` has up to four rows (a, b, c). The source's share is the least `a * column + b * row + c`, within 0 to 1.
    """
    width, rates, shares = out.shape[1], np.zeros(4, np.float32), np.empty(4, np.float32)
    zero, half, one, three = np.float32(0), np.float32(0.5), np.float32(1), np.float32(3)
    for row in range(start, stop):
        # The share is above 0 between the outer pair of columns, and 1 between the inner pair.
        outer_left, inner_left, inner_right, outer_right = 0.0, 0.0, float(width), float(width)
        for edge in range(len(edges)):
            rate, share = edges[edge, 0], edges[edge, 1] * row + edges[edge, 2]
            if rate >= 0:
                reach = 1 / max(rate, 1e-12)
                outer_left, inner_left = max(outer_left, -share * reach), max(inner_left, (1 - share) * reach + 1)
            else:
                outer_right, inner_right = min(outer_right, 1 - share / rate), min(inner_right, (1 - share) / rate)
        a = int(_bounded(outer_left, 0, width))
        d = int(_bounded(outer_right, a, width))
        b = int(_bounded(inner_left, a, d))
        c = int(_bounded(inner_right, b, d))
        source, target = first[row], out[row]
        for low, high in ((0, a), (d, width)):
            for column in range(np.uint32(low), np.uint32(high)):
                target[column] = tones[source[column]]
        shares[:] = 1
        for edge in range(len(edges)):
            rates[edge], shares[edge] = edges[edge, 0], edges[edge, 1] * row + edges[edge, 2]
        (p, q, r, s), (t, u, v, w) = (
            (rates[0], rates[1], rates[2], rates[3]),
            (shares[0], shares[1], shares[2], shares[3]),
        )
        for low, high in ((a, b), (c, d)):
            for column in range(np.uint32(low), np.uint32(high)):
                at = np.float32(np.int32(column))
                part = max(min(min(p * at + t, q * at + u), min(r * at + v, s * at + w), one), zero)
                stand_in = np.float32(tones[source[column]])
                weight = part * part * (three - part - part)
                target[column] = np.int32(stand_in + weight * (np.float32(target[column]) - stand_in) + half)
