"""Resample an 8 or 16 bit plane through a homography, by cubic convolution (Keys, 1981) of a SIMD vector at once."""

import numpy as np
from llvmlite import binding
from numba.core import config

from ..jit import inline, kernel
from ..simd import Vector, cast, load, maximum, minimum, permute, prefetch, store
from ..vectors import as_float
from .warp_bytes import bounded

_FAR = 1e6
_STEEPEST = 64.0


def _simd_width() -> int:
    """The floats in a register, within which a permutation stands in for a gather."""
    if config.CPU_FEATURES is not None:
        return 16 if "+avx512f" in config.CPU_FEATURES else 8
    try:
        return 16 if binding.get_host_cpu_features().get("avx512f") else 8
    except RuntimeError:  # LLVM cannot tell on this system
        return 8


SIMD_WIDTH = _simd_width()
_NUMBERS = np.arange(SIMD_WIDTH, dtype=np.float32)
_MARGIN = SIMD_WIDTH + 4  # copies of the edge on each side of a line, enough for a whole block of taps


@inline
def _cubic(a: Vector, b: Vector, c: Vector, d: Vector, phase: Vector, tension: float) -> Vector:
    """The Hermite curve from `b` to `c`, with slopes of `tension` times the central differences."""
    fall = b - c
    early = (c - a) * tension + fall
    late = (d - b) * tension + fall
    return b + phase * ((1 - phase) * (early - phase * (early + late)) - fall)


@inline
def _down(pixels: np.ndarray, rows: tuple[int, int, int, int], column: int, phases: Vector, tension: float) -> Vector:
    """The cubic through four rows, which start at these places of the flat `pixels`."""
    a = as_float(load(pixels, (rows[0] + column,), SIMD_WIDTH))
    b = as_float(load(pixels, (rows[1] + column,), SIMD_WIDTH))
    c = as_float(load(pixels, (rows[2] + column,), SIMD_WIDTH))
    d = as_float(load(pixels, (rows[3] + column,), SIMD_WIDTH))
    return _cubic(a, b, c, d, phases, tension)


@inline
def _along(line: np.ndarray, start: int, places: Vector, tension: float) -> Vector:
    """The cubic through `line` at `start + 1 + places`, which lie under `SIMD_WIDTH`."""
    whole = cast(places, np.int32)
    order = whole & SIMD_WIDTH - 1
    a = permute(load(line, (start,), SIMD_WIDTH), order)
    b = permute(load(line, (start + 1,), SIMD_WIDTH), order)
    c = permute(load(line, (start + 2,), SIMD_WIDTH), order)
    d = permute(load(line, (start + 3,), SIMD_WIDTH), order)
    return _cubic(a, b, c, d, places - cast(whole, np.float32), tension)


@inline
def _trace(
    plane: np.ndarray, height: float, slope: float, low: int, high: int, tension: float, line: np.ndarray
) -> None:
    """Sample columns `low` to `high` on the straight line `row = height + slope * column`."""
    rows, columns = plane.shape
    pixels = plane.reshape(-1)
    last = rows - 1
    run = 1 / max(abs(slope), 1 / _FAR)
    place = height + slope * low
    column = low
    row = int(np.floor(place))
    turn = -1 if slope < 0 else 1
    crossing = low + 1 + (place - row if slope < 0 else row + 1 - place) * run
    while column < high:
        # The same four rows serve until the line crosses the next row.
        end = min(high, int(crossing))
        phase = np.float32(height - row + slope * column)
        above = min(max(row - 1, 0), last) * columns
        upper = min(max(row, 0), last) * columns
        lower, below = min(max(row + 1, 0), last) * columns, min(max(row + 2, 0), last) * columns
        while column < end and below + column + SIMD_WIDTH <= pixels.size:
            phases = load(_NUMBERS, (0,), SIMD_WIDTH) * slope + phase
            store(line, (_MARGIN + column,), _down(pixels, (above, upper, lower, below), column, phases, tension))
            prefetch(pixels, below + column + 2 * columns)  # the processor cannot foresee a slanted line
            column += SIMD_WIDTH
            phase += np.float32(slope * SIMD_WIDTH)
        while column < end:  # a whole block would read past the plane's end
            a, b = float(pixels[above + column]), float(pixels[upper + column])
            c, d = float(pixels[lower + column]), float(pixels[below + column])
            line[_MARGIN + column] = _cubic(a, b, c, d, phase, tension)
            column += 1
            phase += np.float32(slope)
        column = end
        row = row + turn
        crossing = crossing + run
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
    peak = np.iinfo(out.dtype).max
    line = np.zeros(columns + 2 * _MARGIN + SIMD_WIDTH, np.float32)
    levels = np.empty(width + SIMD_WIDTH, out.dtype)
    wholes, phases, steps = np.empty(width, np.int32), np.empty(width, np.float32), np.empty(width, np.float32)
    across, down, deep = matrix[0, 0], matrix[1, 0], matrix[2, 0]
    for row in range(start, stop):
        left = matrix[0, 1] * row + matrix[0, 2]
        top = matrix[1, 1] * row + matrix[1, 2]
        depth = matrix[2, 1] * row + matrix[2, 2]
        far_depth = depth + deep * width
        speed = across * depth - deep * left
        slope = bounded((down * depth - deep * top) / speed, -_STEEPEST, _STEEPEST)
        low = int(bounded(left / depth - 2, 0, columns - 1))
        high = int(bounded((left + across * width) / far_depth + 4, low + 1, columns))
        _trace(plane, bounded((top - slope * left) / depth, -_FAR, _FAR), slope, low, high, tension, line)

        # A block takes as many outputs as have their taps within one vector. Within it the map is taken as linear.
        longest = bounded(speed / min(depth, far_depth) ** 2, 1 / _FAR, _FAR)
        count = min(SIMD_WIDTH, 1 + int((SIMD_WIDTH - 1.01) / longest))
        blocks = -(-width // count)
        for block in range(blocks):  # apart from the next loop, so that the divisions vectorise and do not stall it
            at = np.float64(np.int32(block) * np.int32(count))
            nearness = 1 / (depth + deep * at)
            place = bounded((left + across * at) * nearness, low + 1 - _MARGIN, high) + _MARGIN - 1
            wholes[block] = np.int32(place)
            phases[block] = place - np.int32(place)
            steps[block] = speed * nearness * nearness * (1 - deep * (count - 1) * nearness)  # at the block's middle
        for block in range(blocks):
            places = load(_NUMBERS, (0,), SIMD_WIDTH) * steps[block] + phases[block]
            rounded = cast(_along(line, wholes[block], places, tension) + 0.5, np.int32)
            store(levels, (block * count,), cast(minimum(maximum(rounded, 0), peak), out.dtype))
        target = out[row]
        for column in range(width):
            target[column] = levels[column]
