"""Within a level, and from one to the next. A cell lies at the centre of the four that it covers."""

import numpy as np

from ..lanes import Vector, evens, load, odds, store, weave
from ..tasks import part
from .layout import LANES, Level, place, seal

NO_PLANE = -1
_HALF, _DOUBLE = LANES // 2, LANES * 2


@part
def blurred(maps: np.ndarray, level: Level, plane: int, row: int, column: int) -> Vector:
    """Cells through the filter 1 2 1, both ways."""
    a, b, c = place(level, plane, row - 1), place(level, plane, row), place(level, plane, row + 1)
    left, right = column - 1, column + 1
    corners = load(maps, (a + left,), LANES) + load(maps, (a + right,), LANES)
    corners += load(maps, (c + left,), LANES) + load(maps, (c + right,), LANES)
    sides = load(maps, (a + column,), LANES) + load(maps, (c + column,), LANES)
    sides += load(maps, (b + left,), LANES) + load(maps, (b + right,), LANES)
    return corners * 0.0625 + sides * 0.125 + load(maps, (b + column,), LANES) * 0.25


@part
def doubled(maps: np.ndarray, above: Level, plane: int, row: int, column: int) -> Vector:
    """A plane of the level `above`, enlarged bilinearly to a row and column of the level below it."""
    near = place(above, plane, row >> 1) + (column >> 1)
    far = place(above, plane, (row >> 1) + 2 * (row & 1) - 1) + (column >> 1)
    left = load(maps, (near - 1,), _HALF) * 3 + load(maps, (far - 1,), _HALF)
    centre = (load(maps, (near,), _HALF) * 3 + load(maps, (far,), _HALF)) * 3
    right = load(maps, (near + 1,), _HALF) * 3 + load(maps, (far + 1,), _HALF)
    return weave(centre + left, centre + right) * 0.0625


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
        top, out, slopes = 2 * row, place(coarse, plane, row), place(coarse, activity, row)
        upper = place(fine, plane, top - 1), place(fine, plane, top)
        rows = upper[0], upper[1], place(fine, plane, top + 1), place(fine, plane, top + 2)
        for column in range(0, coarse[1], LANES):
            a, b, c, d = _four_rows(maps, rows, 2 * column - 1)
            e, f, g, h = _four_rows(maps, rows, 2 * column + 1)
            left, right = a + d + (b + c) * 3, e + h + (f + g) * 3
            store(maps, (out + column,), (evens(left) + odds(right) + (odds(left) + evens(right)) * 3) * (1 / 64))
            if activity != NO_PLANE:
                i, j, k, m = _four_rows(maps, rows, 2 * column)
                slope = abs(f - b) + abs(g - c) + abs(k - i) + abs(m - j)
                store(maps, (slopes + column,), (evens(slope) + odds(slope)) * 0.125)
        seal(maps, out, coarse[1])
        if activity != NO_PLANE:
            seal(maps, slopes, coarse[1])
