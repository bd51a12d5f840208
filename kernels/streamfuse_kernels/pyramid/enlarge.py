"""From cells back to 8 or 16 bit pixels, in signed fixed point twice as wide as a pixel.

Rows of cells are stretched into `lines`: first the rest, then the weight of each source but the first. Each has two
rows there, for the even and the odd rows of cells.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..lanes import Vector, cast, fill, least, load, most, store, weave
from ..tasks import part
from .layout import CELL, LANES, SPAN

_FRACTION_BITS = 4
_HALF_STEP = 1 << (_FRACTION_BITS - 1)
_WHOLE_WEIGHT = 1 << (9 + _FRACTION_BITS)
_DIFFERENCE_SCALE = 1 << 7  # with _WHOLE_WEIGHT, it makes up the 16 bits that a product loses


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
    """Make the sealed row at `at` four times as long, by linear interpolation. Source 0 stands for the rest."""
    scale = _WHOLE_WEIGHT if source else (1 if lines.itemsize == 2 else 256) << _FRACTION_BITS
    for column in range(0, columns, LANES):
        centre = load(maps, (at + column,), LANES) * scale
        left = load(maps, (at + column - 1,), LANES) * scale - centre
        right = load(maps, (at + column + 1,), LANES) * scale - centre
        pixels = weave(
            weave(centre + left * 0.375, centre + right * 0.125), weave(centre + left * 0.125, centre + right * 0.375)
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
    clipped = cast(least(most(value, 0), np.iinfo(pixel).max), pixel)
    return least(most(clipped, least(first, black)), most(first, white))
