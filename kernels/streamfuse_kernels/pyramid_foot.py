"""Between 8 or 16 bit pixels and the lowest level of a pyramid, whose float32 cells each cover 4x4 of them.

Cells count in 8-bit grey levels. Pixels are worked on in integers twice as wide as they are, the type of the
scratch `lines`. Every step is cast back to that type, or numba would widen it and fill a vector with fewer pixels.
"""

import numpy as np

from .jit import inline, kernel
from .pyramid import repeat_edges, row_of

CELL = 4
FRACTION_BITS = 4
"""Fixed point of grey levels within a row."""
WHOLE_WEIGHT = 1 << (9 + FRACTION_BITS)
"""Fixed point of weights: `weighted` then gives `FRACTION_BITS`."""


def working_type(pixel: np.dtype) -> np.ndarray:
    """An empty array that tells a kernel the type of its scratch."""
    return np.empty(0, np.int16 if pixel == np.uint8 else np.int32)


@inline
def steps_per_level(plane: np.ndarray) -> np.float32:
    return np.float32((np.iinfo(plane.dtype).max + 1) // 256)


@inline
def distance(row: np.ndarray, a: int, b: int) -> int:
    """|a - b| in the unsigned type of `row`."""
    return row.dtype.type(max(a, b) - min(a, b))


@kernel
def shrink(plane: np.ndarray, cells: np.ndarray, line: np.ndarray, halves: np.ndarray, start: int, stop: int) -> None:
    """Rows `start` to `stop` of `cells`: `plane` through the filter 1 3 5 7 7 5 3 1. `halves` is two float32 lines."""
    whole, columns, rising, falling = line.dtype.type, plane.shape[1], halves[0], halves[1]
    scale = np.float32(1 / 1024) / steps_per_level(plane)
    for row in range(start, stop):
        top = CELL * row
        a, b, c, d = row_of(plane, top - 2), row_of(plane, top - 1), plane[top], row_of(plane, top + 1)
        e, f, g, h = row_of(plane, top + 2), row_of(plane, top + 3), row_of(plane, top + 4), row_of(plane, top + 5)
        for at in range(columns):
            outer = whole(a[at]) + whole(h[at]) + 3 * (whole(b[at]) + whole(g[at]))
            line[at + 2] = outer + 5 * (whole(c[at]) + whole(f[at])) + 7 * (whole(d[at]) + whole(e[at]))
        line[0] = line[1] = line[2]
        for at in range(columns + 2, columns + 7):
            line[at] = line[columns + 1]
        out = cells[row]
        # The filter's two halves apart: loads of four vectorise, overlapping loads of eight do not.
        for column in range(out.size + 1):
            at = CELL * column
            p, q, r, s = np.int32(line[at]), np.int32(line[at + 1]), np.int32(line[at + 2]), np.int32(line[at + 3])
            rising[column], falling[column] = np.int32(p + 3 * q + 5 * r + 7 * s), np.int32(7 * p + 5 * q + 3 * r + s)
        for column in range(out.size):
            out[column] = (rising[column] + falling[column + 1]) * scale


@inline
def _slope(above: np.ndarray, middle: np.ndarray, below: np.ndarray, left: int, at: int, right: int) -> int:
    return distance(middle, above[at], below[at]) + distance(middle, middle[left], middle[right])


@kernel
def cell_activity(plane: np.ndarray, cells: np.ndarray, line: np.ndarray, start: int, stop: int) -> None:
    """Rows `start` to `stop` of `cells`: the mean slope of `plane`, as absolute central differences both ways."""
    last = plane.shape[1] - 1
    scale = np.float32(1 / 32) / steps_per_level(plane)
    for row in range(start, stop):
        top = CELL * row
        a, b, c = row_of(plane, top - 1), plane[top], row_of(plane, top + 1)
        d, e, f = row_of(plane, top + 2), row_of(plane, top + 3), row_of(plane, top + 4)
        for left in range(last - 1):
            at, right = left + 1, left + 2
            upper = _slope(a, b, c, left, at, right) + _slope(b, c, d, left, at, right)
            line[at] = upper + _slope(c, d, e, left, at, right) + _slope(d, e, f, left, at, right)
        for at in (0, last):
            left, right = max(at - 1, 0), min(at + 1, last)
            upper = _slope(a, b, c, left, at, right) + _slope(b, c, d, left, at, right)
            line[at] = upper + _slope(c, d, e, left, at, right) + _slope(d, e, f, left, at, right)
        line[last + 1] = line[last + 2] = line[last + 3] = line[last]
        out = cells[row]
        for column in range(out.size):
            at = CELL * column
            total = line.dtype.type(line[at] + line[at + 1] + line[at + 2] + line[at + 3])
            out[column] = np.float32(total) * scale


@kernel
def stretch_row(cells: np.ndarray, scale: np.float32, line: np.ndarray, out: np.ndarray) -> None:
    """A row of cells times `scale`, in integers, four times as long by linear interpolation."""
    for column in range(cells.size):
        line[column + 1] = cells[column] * scale
    repeat_edges(line, cells.size)
    eighth, three_eighths = np.float32(1 / 8), np.float32(3 / 8)
    for column in range(cells.size):
        centre, at = line[column + 1], CELL * column
        left, right = line[column] - centre, line[column + 2] - centre
        out[at], out[at + 1] = np.int32(centre + three_eighths * left), np.int32(centre + eighth * left)
        out[at + 2], out[at + 3] = np.int32(centre + eighth * right), np.int32(centre + three_eighths * right)


@inline
def pixel_rows(below: int, rows: int, start: int, stop: int) -> range:
    """The rows of pixels between the centres of cell rows `below - 1` and `below`, within a band of cell rows."""
    return range(max(CELL * below - 2, CELL * start), min(CELL * below + 2, CELL * stop, rows))


@inline
def way_down(row: int) -> np.int16:
    """How far a row of pixels lies from the cells above to those below, in 32768ths."""
    return np.int16((2 * ((row + 2) % CELL) + 1) << 12)


@inline
def between(above: np.ndarray, below: np.ndarray, at: int, way: np.int16) -> int:
    """Interpolate two stretched rows. The high half of a product is one instruction."""
    whole = above.dtype.type
    return whole(above[at] + ((whole(2 * (below[at] - above[at])) * way) >> 16))


@inline
def weighted(line: np.ndarray, difference: int, weight: int) -> int:
    """A difference of two pixels times a weight, with `FRACTION_BITS`, in the type of `line`."""
    whole = line.dtype.type
    return whole((whole(difference * 128) * weight) >> 16)


@inline
def changed(line: np.ndarray, pixel: int, change: int, low: int, high: int) -> int:
    """A pixel plus a change with `FRACTION_BITS`, rounded and clipped, in the type of `line`."""
    whole = line.dtype.type
    value = whole(whole(pixel) + (whole(change + (1 << FRACTION_BITS - 1)) >> FRACTION_BITS))
    return min(max(value, whole(low)), whole(high))
