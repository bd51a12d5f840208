"""Between 8 or 16 bit pixels and cells, and from one level to the next.

A cell lies at the centre of the four that it covers. Enlarged cells are signed fixed point, twice as wide as a pixel.

Rows of cells are stretched into `lines`: first the rest, then the weight of each source but the first. Each has two
rows there, for the even and the odd rows of cells.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..registration.warp import prefetch
from ..simd import Vector, cast, evens, fill, interleave, load, load_within, maximum, minimum, odds, store
from ..tasks import part
from .layout import CELL, SIMD_WIDTH, SPAN, Level, pad_row, place

NO_PLANE = -1
_HALF = SIMD_WIDTH // 2
_DOUBLE = SIMD_WIDTH * 2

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

    The plane `activity`, unless it is NO_PLANE, gets the mean slope below, as absolute central differences both ways.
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
                slope = abs(f - b) + abs(g - c) + abs(k - i) + abs(m - j)
                store(maps, (gradients + column,), (evens(slope) + odds(slope)) * 0.125)
        pad_row(maps, out, coarse[1])
        if activity != NO_PLANE:
            pad_row(maps, gradients, coarse[1])


@part
def distance(a: Vector, b: Vector) -> Vector:
    """|a - b| of unsigned numbers."""
    return maximum(a, b) - minimum(a, b)


@part
def _by_cell(sums: Vector) -> Vector:
    wide = cast(sums, np.int32)
    pairs = evens(wide) + odds(wide)
    return cast(evens(pairs) + odds(pairs), np.float32)


@part
def _gradient(ring: np.ndarray, row: int, at: int, wide: np.dtype) -> Vector:
    above = (row - 1) % _RING
    here = row % _RING
    below = (row + 1) % _RING
    down = distance(load(ring, (above, at), SPAN), load(ring, (below, at), SPAN))
    return cast(down, wide) + cast(distance(load(ring, (here, at - 1), SPAN), load(ring, (here, at + 1), SPAN)), wide)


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
) -> None:
    """Make rows of a plane of cells, through the filter 1 3 5 7 7 5 3 1. `activity` is as in `halve`.

    A `row_step` of 2 measures the activity on every other row of pixels, which still crosses every edge.

    The last eight rows of pixels are kept in `ring`, with their edges repeated, so that no filter has a special case.
    """
    (rows, columns) = pixels.shape
    wide = sums.dtype
    grey_level = 1.0 if pixels.itemsize == 1 else 1 / 256
    for row in range(start - 1, stop):
        top = CELL * row
        for new in range(top + 2, top + 2 + CELL):
            slot = new % _RING
            source = min(max(new, 0), rows - 1)
            for column in range(0, columns, SPAN):
                if ahead:
                    prefetch(pixels, (source + CELL) * columns + column)
                store(ring, (slot, SPAN + column), load_within(pixels, (source, column), SPAN))
            store(ring, (slot, SPAN - _RING), fill(pixels[source, 0], _RING))
            store(ring, (slot, SPAN + columns), fill(pixels[source, columns - 1], _RING))
        if row < start:
            continue
        for at in range(0, columns + SPAN + _RING, SPAN):
            total = cast(fill(np.uint8(0), SPAN), wide)
            for tap in range(CELL):
                upper, lower = ((top - 2 + tap) % _RING, at), ((top + 5 - tap) % _RING, at)
                total += (cast(load(ring, upper, SPAN), wide) + cast(load(ring, lower, SPAN), wide)) * (2 * tap + 1)
            store(sums, (at,), total)
        out, gradients = place(level, plane, row), place(level, activity, row)
        for column in range(0, level[1], SIMD_WIDTH):
            at = SPAN + CELL * column
            # 1 2 2 2 1, which still fits the type, and then the sum of four.
            inner = load(sums, (at - 1,), SPAN) + load(sums, (at,), SPAN) + load(sums, (at + 1,), SPAN)
            total = inner + inner + load(sums, (at - 2,), SPAN) + load(sums, (at + 2,), SPAN)
            store(maps, (out + column,), _by_cell(total) * (grey_level / 1024))
            if activity != NO_PLANE:
                total = cast(fill(np.uint8(0), SPAN), wide)
                for down in range(0, CELL, row_step):
                    total += _gradient(ring, top + down, at, wide)
                store(maps, (gradients + column,), _by_cell(total) * (grey_level * row_step / 32))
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
