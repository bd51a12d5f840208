"""A coarse grid over the picture: what is measured on each tile, and the filters that spread it.

`tiles` is a float32 array of planes, rows and columns, with a margin on each side of a row for filters to read.
"""

from typing import NamedTuple

import numpy as np

from ..pyramid.layout import SIMD_WIDTH, Level, place
from ..simd import Vector, aligned_zeros, fill, load, maximum, minimum, store
from ..tasks import part, subroutine

MARGIN = SIMD_WIDTH
_ROWS = 40  # along the shorter side: a distant person is one or two tiles wide
_MAX_REACH = SIMD_WIDTH // 2  # half of the gap between two rows of cells

# Planes of cells, and the first planes of tiles. A cell's activity is its gradient. A tile's is the second difference
# of its cells, which is blind to sensor noise and to the smooth slope of glare or smoke.
VISIBLE, INFRARED, VISIBLE_ACTIVITY, INFRARED_ACTIVITY = range(4)
DISTINCT = 4
"""0 where the visible picture stands in for an infrared source that is lost, and otherwise 1."""
PEAK = 5
"""The warmest cell."""
MEASURES = 6
_HALF_FILTERED = 6
COVERAGE = 7
"""Given by the caller: from 0 outside the infrared source's view to 1 inside it."""
FIRST_FREE_PLANE = 8


class Grid(NamedTuple):
    rows: int
    columns: int
    side: int
    """Of a tile, in cells."""
    black: float
    scale: float
    """(cell - black) * scale is a level from 0 to 255."""


def new_grid(cells: tuple[int, int], black: float, white: float) -> Grid:
    side = max(round(min(cells) / _ROWS), 1)
    return Grid(-(-cells[0] // side), -(-cells[1] // side), side, black, 255 / (white - black))


def new_tiles(grid: Grid, planes: int) -> np.ndarray:
    tiles = aligned_zeros((planes, grid.rows, grid.columns + -grid.columns % SIMD_WIDTH + 2 * MARGIN), np.float32)
    tiles[COVERAGE] = 1
    return tiles


@part
def get(tiles: np.ndarray, plane: int, row: int, column: int) -> Vector:
    return load(tiles, (plane, row, MARGIN + column), SIMD_WIDTH)


@part
def put(tiles: np.ndarray, plane: int, row: int, column: int, value: Vector) -> None:
    store(tiles, (plane, row, MARGIN + column), value)


@part
def ramp(value: Vector, low: float, high: float) -> Vector:
    """0 up to `low`, 1 from `high`, and linear between."""
    return minimum(maximum((value - low) * (1 / (high - low)), 0), 1)


@part
def scalar_ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


@part
def repeat_edges(tiles: np.ndarray, plane: int, row: int, columns: int) -> None:
    put(tiles, plane, row, -MARGIN, fill(tiles[plane, row, MARGIN], SIMD_WIDTH))
    put(tiles, plane, row, columns, fill(tiles[plane, row, MARGIN + columns - 1], SIMD_WIDTH))


@part
def widen(maps: np.ndarray, level: Level, plane: int, start: int, stop: int) -> None:
    """Repeat the edges of rows of cells as far as `pool` reads."""
    for row in range(start, stop):
        at = place(level, plane, row)
        store(maps, (at - _MAX_REACH,), fill(maps[at], _MAX_REACH))
        store(maps, (at + level[1],), fill(maps[at + level[1] - 1], _MAX_REACH))


@part
def _second_differences(
    maps: np.ndarray, level: Level, plane: int, row: int, column: int, reach: int
) -> tuple[Vector, Vector, Vector]:
    """The cells, and their second differences across and down."""
    at = place(level, plane, row) + column
    centre = load(maps, (at,), SIMD_WIDTH)
    across = load(maps, (at - reach,), SIMD_WIDTH) + load(maps, (at + reach,), SIMD_WIDTH)
    down = load(maps, (place(level, plane, row - reach) + column,), SIMD_WIDTH)
    down += load(maps, (place(level, plane, row + reach) + column,), SIMD_WIDTH)
    return centre, across - centre * 2, down - centre * 2


@part
def pool(maps: np.ndarray, level: Level, tiles: np.ndarray, grid: Grid, sums: np.ndarray, row: int) -> None:
    """Measure a row of tiles. `sums` is scratch: a row of cells for each measure."""
    side = grid.side
    reach = min((side + 1) // 2, _MAX_REACH)
    for column in range(0, level[1], SIMD_WIDTH):
        visible = infrared = visible_activity = infrared_activity = unshared = peak = fill(np.float32(0), SIMD_WIDTH)
        for down in range(side):
            cell_row = min(row * side + down, level[0] - 1)
            light, light_x, light_y = _second_differences(maps, level, VISIBLE, cell_row, column, reach)
            heat, heat_x, heat_y = _second_differences(maps, level, INFRARED, cell_row, column, reach)
            visible += light
            infrared += heat
            visible_activity += abs(light_x) + abs(light_y)
            infrared_activity += abs(heat_x) + abs(heat_y)
            unshared += abs(light_x - heat_x) + abs(light_y - heat_y)
            peak = maximum(peak, heat)
        store(sums, (VISIBLE, column), visible)
        store(sums, (INFRARED, column), infrared)
        store(sums, (VISIBLE_ACTIVITY, column), visible_activity)
        store(sums, (INFRARED_ACTIVITY, column), infrared_activity)
        store(sums, (DISTINCT, column), unshared)
        store(sums, (PEAK, column), peak)
    for column in range(grid.columns):
        light_sum = heat_sum = light_activity = heat_activity = unshared_sum = warmest = np.float32(0)
        for across in range(side):
            cell = np.uint64(min(column * side + across, level[1] - 1))
            light_sum += sums[VISIBLE, cell]
            heat_sum += sums[INFRARED, cell]
            light_activity += sums[VISIBLE_ACTIVITY, cell]
            heat_activity += sums[INFRARED_ACTIVITY, cell]
            unshared_sum += sums[DISTINCT, cell]
            warmest = max(warmest, sums[PEAK, cell])
        tiles[VISIBLE, row, MARGIN + column] = light_sum
        tiles[INFRARED, row, MARGIN + column] = heat_sum
        tiles[VISIBLE_ACTIVITY, row, MARGIN + column] = light_activity
        tiles[INFRARED_ACTIVITY, row, MARGIN + column] = heat_activity
        tiles[DISTINCT, row, MARGIN + column] = unshared_sum
        tiles[PEAK, row, MARGIN + column] = warmest
    for plane in range(MEASURES):
        repeat_edges(tiles, plane, row, grid.columns)
    mean = grid.scale / (side * side)
    per_half_tile = mean * side / (2 * reach)
    for column in range(0, grid.columns, SIMD_WIDTH):
        visible = get(tiles, VISIBLE, row, column) * mean - grid.black * grid.scale
        infrared = get(tiles, INFRARED, row, column) * mean - grid.black * grid.scale
        visible_activity = get(tiles, VISIBLE_ACTIVITY, row, column) * per_half_tile
        infrared_activity = get(tiles, INFRARED_ACTIVITY, row, column) * per_half_tile
        unshared = get(tiles, DISTINCT, row, column) * per_half_tile + abs(visible - infrared) * 0.05
        put(tiles, VISIBLE, row, column, visible)
        put(tiles, INFRARED, row, column, infrared)
        put(tiles, VISIBLE_ACTIVITY, row, column, visible_activity)
        put(tiles, INFRARED_ACTIVITY, row, column, infrared_activity)
        put(tiles, DISTINCT, row, column, ramp(unshared / (visible_activity + infrared_activity + 0.5), 0.1, 0.4))
        put(tiles, PEAK, row, column, (get(tiles, PEAK, row, column) - grid.black) * grid.scale)


@subroutine
def blur(tiles: np.ndarray, grid: Grid, source: int, target: int, radius: int) -> None:
    """A triangular filter that reaches `radius` tiles each way. `target` may be `source`."""
    unit = 1 / (radius + 1) ** 2
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            total = get(tiles, source, row, column) * (radius + 1)
            for step in range(1, radius + 1):
                above = get(tiles, source, max(row - step, 0), column)
                total += (above + get(tiles, source, min(row + step, grid.rows - 1), column)) * (radius + 1 - step)
            put(tiles, _HALF_FILTERED, row, column, total * unit)
        repeat_edges(tiles, _HALF_FILTERED, row, grid.columns)
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            total = get(tiles, _HALF_FILTERED, row, column) * (radius + 1)
            for step in range(1, radius + 1):
                left = get(tiles, _HALF_FILTERED, row, column - step)
                total += (left + get(tiles, _HALF_FILTERED, row, column + step)) * (radius + 1 - step)
            put(tiles, target, row, column, total * unit)


@subroutine
def dilate(tiles: np.ndarray, grid: Grid, source: int, target: int, radius: int, sign: float) -> None:
    """The maximum within `radius` tiles each way; with a `sign` of -1 the minimum. `target` may be `source`."""
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            largest = get(tiles, source, row, column) * sign
            for other in range(max(row - radius, 0), min(row + radius + 1, grid.rows)):
                largest = maximum(largest, get(tiles, source, other, column) * sign)
            put(tiles, _HALF_FILTERED, row, column, largest)
        repeat_edges(tiles, _HALF_FILTERED, row, grid.columns)
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            largest = get(tiles, _HALF_FILTERED, row, column)
            for step in range(-radius, radius + 1):
                largest = maximum(largest, get(tiles, _HALF_FILTERED, row, column + step))
            put(tiles, target, row, column, largest * sign)
