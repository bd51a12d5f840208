"""Between 8 or 16 bit pixels and cells, and from one level to the next.

A cell lies at the centre of the four that it covers. Enlarged cells are signed fixed point, twice as wide as a pixel.

Rows of cells are stretched into `lines`: first the rest, then the weight of each source but the first. Each has two
rows there, for the even and the odd rows of cells.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..fixed_point import multiply_pairs
from ..jit import by_lane_bits
from ..simd import (
    Vector,
    cast,
    evens,
    fill,
    interleave,
    load,
    load_within,
    maximum,
    mean,
    minimum,
    odds,
    prefetch,
    store,
    view,
    wide_evens,
    wide_odds,
)
from ..tasks import part
from ..vectors import as_float, distance, pair_sums
from .layout import CELL, SIMD_WIDTH, SPAN, Level, pad_row, place

NO_PLANE = -1
_HALF = SIMD_WIDTH // 2
_DOUBLE = SIMD_WIDTH * 2

_TWO_SPANS = 2 * SPAN
_RING = 2 * CELL

_FRACTION_BITS = 4
_HALF_STEP = 1 << (_FRACTION_BITS - 1)
_WHOLE_WEIGHT = 1 << (9 + _FRACTION_BITS)
_DIFFERENCE_SCALE = 1 << 7  # with _WHOLE_WEIGHT, it makes up the 16 bits that a product loses


@part
def blurred(maps: np.ndarray, level: Level, plane: int, row: int, column: int) -> Vector:
    """Cells through the filter 1 2 1, both ways."""
    a = place(level, plane, row - 1)
    b = place(level, plane, row)
    c = place(level, plane, row + 1)
    left, right = column - 1, column + 1
    corners = load(maps, (a + left,), SIMD_WIDTH) + load(maps, (a + right,), SIMD_WIDTH)
    corners += load(maps, (c + left,), SIMD_WIDTH) + load(maps, (c + right,), SIMD_WIDTH)
    sides = load(maps, (a + column,), SIMD_WIDTH) + load(maps, (c + column,), SIMD_WIDTH)
    sides += load(maps, (b + left,), SIMD_WIDTH) + load(maps, (b + right,), SIMD_WIDTH)
    return corners * 0.0625 + sides * 0.125 + load(maps, (b + column,), SIMD_WIDTH) * 0.25


@part
def doubled(maps: np.ndarray, above: Level, plane: int, row: int, column: int) -> Vector:
    """A plane of the level `above`, enlarged bilinearly to a row and column of the level below it."""
    near = place(above, plane, row >> 1) + (column >> 1)
    far = place(above, plane, (row >> 1) + 2 * (row & 1) - 1) + (column >> 1)
    left = load(maps, (near - 1,), _HALF) * 3 + load(maps, (far - 1,), _HALF)
    centre = (load(maps, (near,), _HALF) * 3 + load(maps, (far,), _HALF)) * 3
    right = load(maps, (near + 1,), _HALF) * 3 + load(maps, (far + 1,), _HALF)
    return interleave(centre + left, centre + right) * 0.0625


@part
def _four_rows(maps: np.ndarray, rows: tuple[int, int, int, int], column: int) -> tuple[Vector, ...]:
    a, b = load(maps, (rows[0] + column,), _DOUBLE), load(maps, (rows[1] + column,), _DOUBLE)
    return a, b, load(maps, (rows[2] + column,), _DOUBLE), load(maps, (rows[3] + column,), _DOUBLE)


@part
def halve(maps: np.ndarray, fine: Level, coarse: Level, plane: int, activity: int, start: int, stop: int) -> None:
    """Make rows of a plane from the level below, through the filter 1 3 3 1.

    The plane `activity`, unless it is NO_PLANE, gets the mean gradient below: absolute central differences both ways.
    """
    for row in range(start, stop):
        top = 2 * row
        out = place(coarse, plane, row)
        gradients = place(coarse, activity, row)
        upper = place(fine, plane, top - 1), place(fine, plane, top)
        rows = upper[0], upper[1], place(fine, plane, top + 1), place(fine, plane, top + 2)
        for column in range(0, coarse[1], SIMD_WIDTH):
            a, b, c, d = _four_rows(maps, rows, 2 * column - 1)
            e, f, g, h = _four_rows(maps, rows, 2 * column + 1)
            left, right = a + d + (b + c) * 3, e + h + (f + g) * 3
            store(maps, (out + column,), (evens(left) + odds(right) + (odds(left) + evens(right)) * 3) * (1 / 64))
            if activity != NO_PLANE:
                i, j, k, m = _four_rows(maps, rows, 2 * column)
                steps = abs(f - b) + abs(g - c) + abs(k - i) + abs(m - j)
                store(maps, (gradients + column,), pair_sums(steps) * 0.125)
        pad_row(maps, out, coarse[1])
        if activity != NO_PLANE:
            pad_row(maps, gradients, coarse[1])


def _byte_pairs(pixels: Vector, weights: Vector) -> Vector:
    return multiply_pairs(pixels, weights)


def _word_pairs(pixels: Vector, weights: Vector) -> Vector:
    return wide_evens(pixels) * cast(evens(weights), np.int32) + wide_odds(pixels) * cast(odds(weights), np.int32)


_weighted_pairs = by_lane_bits({8: _byte_pairs, 16: _word_pairs})
"""Pixels times int8 weights, with neighbours added, in the signed type that is twice as wide."""


@part
def _by_cell(pairs: Vector) -> Vector:
    """The sums of neighbours, which count as unsigned."""
    return as_float(wide_evens(pairs) + wide_odds(pairs))


@part
def _across(ring: np.ndarray, row: int, at: int) -> Vector:
    """A row through the filter 1 3 5 7 7 5 3 1, as two addends for each cell."""
    rising = view(fill(np.int32(0x07050301), SIMD_WIDTH), np.int8)
    falling = view(fill(np.int32(0x01030507), SIMD_WIDTH), np.int8)
    left = _weighted_pairs(load(ring, (row % _RING, at - 2), SPAN), rising)
    return left + _weighted_pairs(load(ring, (row % _RING, at + 2), SPAN), falling)


@part
def _gradient(ring: np.ndarray, row: int, at: int) -> Vector:
    ones = fill(np.int8(1), SPAN)
    down = distance(load(ring, ((row - 1) % _RING, at), SPAN), load(ring, ((row + 1) % _RING, at), SPAN))
    across = distance(load(ring, (row % _RING, at - 1), SPAN), load(ring, (row % _RING, at + 1), SPAN))
    return _weighted_pairs(down, ones) + _weighted_pairs(across, ones)


@part
def _fetch(pixels: np.ndarray, row: int, ring: np.ndarray, ahead: bool, halved: bool) -> None:
    """Put a row into the ring, or for one that does not exist the nearest, and repeat its edges."""
    rows, columns = pixels.shape
    slot = row % _RING
    if halved:
        source = 2 * min(max(row, 0), rows // 2 - 1)
        for column in range(0, columns, _TWO_SPANS):
            for line in range(4):  # the next two rows, in the order in which they lie
                prefetch(pixels, (source + 2) * columns + 2 * column + line * SPAN)
            upper = load_within(pixels, (source, column), _TWO_SPANS)
            both = mean(upper, load_within(pixels, (source + 1, column), _TWO_SPANS))
            store(ring, (slot, SPAN + column // 2), mean(evens(both), odds(both)))
        columns //= 2
    else:
        source = min(max(row, 0), rows - 1)
        for column in range(0, columns, SPAN):
            if ahead:
                prefetch(pixels, (source + CELL) * columns + column)
            store(ring, (slot, SPAN + column), load_within(pixels, (source, column), SPAN))
    store(ring, (slot, SPAN - _RING), fill(ring[slot, SPAN], _RING))
    store(ring, (slot, SPAN + columns), fill(ring[slot, SPAN + columns - 1], _RING))


@part
def shrink(
    pixels: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    ahead: bool,
    maps: np.ndarray,
    level: Level,
    plane: int,
    activity: int,
    start: int,
    stop: int,
    row_step: int = 1,
    halved: bool = False,
) -> None:
    """Make rows of a plane of cells, through the filter 1 3 5 7 7 5 3 1. `activity` is as in `halve`.

    A `row_step` of 2 measures the activity on every other row of pixels, which still crosses every edge.
    If `halved`, the means of 2x2 pixels stand for the pixels, and a last odd row or column is left out.

    The last eight rows of pixels are kept in `ring`, with their edges repeated, so that no filter has a special case.
    Four rows are the lower half of one cell and the upper half of the next, whose share waits in `sums`.
    """
    grey_level = 1.0 if pixels.itemsize == 1 else 1 / 256
    for row in range(start - 1, stop):
        top = CELL * row
        for new in range(top + 2, top + 2 + CELL):
            _fetch(pixels, new, ring, ahead, halved)
        out = place(level, plane, row)
        gradients = place(level, activity, row)
        for column in range(0, level[1], SIMD_WIDTH):
            at = SPAN + CELL * column
            total = falling = _across(ring, top + 2, at)
            for new in range(3, 2 + CELL):
                total += _across(ring, top + new, at)
                falling += total
            falling = falling + falling - total  # 7 5 3 1
            rising = load(sums, (2 * column,), _DOUBLE)
            store(sums, (2 * column,), cast(total * 8 - falling, sums.dtype))
            if row < start:
                continue
            store(maps, (out + column,), (_by_cell(rising) + _by_cell(falling)) * (grey_level / 1024))
            if activity != NO_PLANE:
                total = _gradient(ring, top, at)
                for down in range(row_step, CELL, row_step):
                    total += _gradient(ring, top + down, at)
                store(maps, (gradients + column,), _by_cell(total) * (grey_level * row_step / 32))
        if row >= start:
            pad_row(maps, out, level[1])
            if activity != NO_PLANE:
                pad_row(maps, gradients, level[1])


@intrinsic
def _high_product(typing: Any, first: Any, second: Any) -> Any:
    """(first * second) >> 16, without overflow. For 16-bit lanes it is one instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        longer = ir.VectorType(ir.IntType(2 * first.dtype.bitwidth), first.count)
        product = builder.mul(*(builder.sext(value, longer) for value in values))
        return builder.trunc(builder.ashr(product, ir.Constant(longer, [16] * first.count)), values[0].type)

    return first(first, second), generate


@part
def stretch(maps: np.ndarray, at: int, columns: int, lines: np.ndarray, source: int, cell_row: int) -> None:
    """Make the padded row at `at` four times as long, by linear interpolation. Source 0 stands for the rest."""
    scale = _WHOLE_WEIGHT if source else (1 if lines.itemsize == 2 else 256) << _FRACTION_BITS
    for column in range(0, columns, SIMD_WIDTH):
        centre = load(maps, (at + column,), SIMD_WIDTH) * scale
        left = load(maps, (at + column - 1,), SIMD_WIDTH) * scale - centre
        right = load(maps, (at + column + 1,), SIMD_WIDTH) * scale - centre
        pixels = interleave(
            interleave(centre + left * 0.375, centre + right * 0.125),
            interleave(centre + left * 0.125, centre + right * 0.375),
        )
        store(lines, (2 * source + (cell_row & 1), CELL * column), cast(cast(pixels, np.int32), lines.dtype))


@part
def pixel_rows(below: int, rows: int, start: int, stop: int) -> tuple[int, int]:
    """The range of pixel rows between the centres of cell rows `below - 1` and `below`, within a band of cell rows."""
    return max(CELL * below - 2, CELL * start), min(min(CELL * below + 2, CELL * stop), rows)


@part
def enlarged(lines: np.ndarray, source: int, row: int, column: int) -> Vector:
    """The rest or a weight at these pixels, between the last two rows that were stretched."""
    odd = (row + 2) // CELL & 1
    upper, lower = load(lines, (2 * source + 1 - odd, column), SPAN), load(lines, (2 * source + odd, column), SPAN)
    way = fill(np.int16((2 * ((row + 2) % CELL) + 1) << 12), SPAN)
    return upper + _high_product((lower - upper) * 2, cast(way, lines.dtype))


@part
def weighted(first: Vector, other: Vector, weight: Vector, wide: np.dtype) -> Vector:
    """weight * (other - first), in the fixed point of the rest."""
    return _high_product((cast(other, wide) - cast(first, wide)) * _DIFFERENCE_SCALE, weight)


@part
def changed(first: Vector, change: Vector, black: int, white: int, wide: np.dtype, pixel: np.dtype) -> Vector:
    """first + change, rounded. It goes no further past black or white than the first does."""
    value = cast(first, wide) + ((change + _HALF_STEP) >> _FRACTION_BITS)
    clipped = cast(minimum(maximum(value, 0), np.iinfo(pixel).max), pixel)
    return minimum(maximum(clipped, minimum(first, black)), maximum(first, white))
