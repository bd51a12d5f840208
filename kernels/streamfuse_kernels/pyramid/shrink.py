"""From 8 or 16 bit pixels to cells."""

import numpy as np

from ..cubic import prefetch
from ..lanes import Vector, cast, evens, fill, least, load, load_within, most, odds, store
from ..tasks import part
from .filters import NO_PLANE
from .layout import CELL, LANES, SPAN, Level, place, seal

_RING = 2 * CELL


@part
def distance(a: Vector, b: Vector) -> Vector:
    """|a - b| of unsigned numbers."""
    return most(a, b) - least(a, b)


@part
def _by_cell(sums: Vector) -> Vector:
    wide = cast(sums, np.int32)
    pairs = evens(wide) + odds(wide)
    return cast(evens(pairs) + odds(pairs), np.float32)


@part
def _slope(ring: np.ndarray, row: int, at: int, wide: np.dtype) -> Vector:
    above, here, below = (row - 1) % _RING, row % _RING, (row + 1) % _RING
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
) -> None:
    """Make rows of a plane of cells, through the filter 1 3 5 7 7 5 3 1. `activity` is as in `halve`.

    The last eight rows of pixels are kept in `ring`, with their edges repeated, so that no filter has a special case.
    """
    (rows, columns), wide = pixels.shape, sums.dtype
    grey_level = 1.0 if pixels.itemsize == 1 else 1 / 256
    for row in range(start - 1, stop):
        top = CELL * row
        for new in range(top + 2, top + 2 + CELL):
            slot, source = new % _RING, min(max(new, 0), rows - 1)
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
        out, slopes = place(level, plane, row), place(level, activity, row)
        for column in range(0, level[1], LANES):
            at = SPAN + CELL * column
            # 1 2 2 2 1, which still fits the type, and then the sum of four.
            inner = load(sums, (at - 1,), SPAN) + load(sums, (at,), SPAN) + load(sums, (at + 1,), SPAN)
            total = inner + inner + load(sums, (at - 2,), SPAN) + load(sums, (at + 2,), SPAN)
            store(maps, (out + column,), _by_cell(total) * (grey_level / 1024))
            if activity != NO_PLANE:
                total = cast(fill(np.uint8(0), SPAN), wide)
                for down in range(CELL):
                    total += _slope(ring, top + down, at, wide)
                store(maps, (slopes + column,), _by_cell(total) * (grey_level / 32))
        seal(maps, out, level[1])
        if activity != NO_PLANE:
            seal(maps, slopes, level[1])
