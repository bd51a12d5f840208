"""One frame as one kernel call, whose tasks any number of threads share."""

from typing import NamedTuple

import numpy as np

from .. import tasks
from ..pyramid.deflicker import deflicker, limits, new_history, prefetch_row
from ..pyramid.layout import SPAN, Level, Scratch, Task, bands, entry, new_pyramid, place
from ..pyramid.resample import changed, enlarged, pixel_rows, shrink, stretch, weighted
from ..simd import load_within, maximum, minimum, store_within
from ..tasks import part
from .gains import (
    CELL_PLANES,
    INFRARED_GAIN,
    OFFSET,
    TILE_PLANES,
    VISIBLE_GAIN,
    Look,
    cell_gains,
    new_fields,
    tile_gains,
)
from .scene import AGE, Scene, new_scene, update_scene
from .tiles import VISIBLE_ACTIVITY, Grid, new_grid, new_tiles, pool, widen

SHRINK, POOL, TILE_GAINS, CELL_GAINS, BLEND = range(5)
_MAX_LEVEL = 242 / 255  # of white: nothing is made brighter than this, so that a warm face keeps its features
_POOL_TASKS = 8
_CELL_TASK_TILES = 5  # rows of tiles: each task interpolates one row more than its own


class Rule(NamedTuple):
    black: int
    white: int
    """In the numbers of the pixels."""
    hold: int
    """The most 8-bit levels by which flicker is held back."""
    look: Look


class State(NamedTuple):
    """What one pair of sources keeps from frame to frame."""

    maps: np.ndarray
    levels: np.ndarray
    """Of a pyramid that has only its cells."""
    grid: Grid
    tiles: np.ndarray
    scene: Scene
    history: np.ndarray
    fields: np.ndarray


def new_state(shape: tuple[int, int], pixel: np.dtype, rule: Rule, threads: int) -> State:
    maps, levels = new_pyramid(shape, CELL_PLANES, max(shape), 1)
    one = 256 ** (np.dtype(pixel).itemsize - 1)
    grid = new_grid(tuple(levels[0, :2].tolist()), rule.black / one, min(rule.white / one, 255))
    tiles = new_tiles(grid, TILE_PLANES)
    return State(maps, levels, grid, tiles, new_scene(), new_history(shape, pixel), new_fields(threads, grid))


def _split(job: int, rows: int, count: int) -> list[Task]:
    count = min(count, rows)
    return [(job, 0, rows * band // count, rows * (band + 1) // count) for band in range(count)]


def phases(state: State) -> list[list[Task]]:
    """From pixels to tiles and back."""
    return [
        bands(SHRINK, state.levels, 0),
        _split(POOL, state.grid.rows, _POOL_TASKS),
        [(TILE_GAINS, 0, 0, 0)],
        _split(CELL_GAINS, int(state.levels[0, 0]), -(-state.grid.rows // _CELL_TASK_TILES)),
        bands(BLEND, state.levels, 0),
    ]


@part
def _blend(
    visible: np.ndarray,
    infrared: np.ndarray,
    out: np.ndarray,
    rule: Rule,
    state: State,
    lines: np.ndarray,
    ahead: bool,
    level: Level,
    start: int,
    stop: int,
) -> None:
    """Write the pixels under rows `start` to `stop` of the cells."""
    wide = lines.dtype
    history = state.history
    bounds = limits(history, rule.hold, rule.black, int(state.scene.statistics[AGE]))
    brightest = int(rule.black + _MAX_LEVEL * (rule.white - rule.black))
    for below in range(start - 1, stop + 1):
        for line, plane in enumerate((OFFSET, VISIBLE_GAIN, INFRARED_GAIN)):
            stretch(state.maps, place(level, plane, below), level[1], lines, line, below)
        begin, end = pixel_rows(below, len(out), start, stop)
        for row in range(begin, end):
            for column in range(0, out.shape[1], SPAN):
                if ahead:
                    prefetch_row(visible, infrared, out, history, row + 1, column)
                light = load_within(visible, (row, column), SPAN)
                heat = load_within(infrared, (row, column), SPAN)
                zero = light - light
                change = enlarged(lines, 0, row, column) + weighted(zero, light, enlarged(lines, 1, row, column), wide)
                change += weighted(zero, heat, enlarged(lines, 2, row, column), wide)
                fused = changed(light, change, rule.black, rule.white, wide, out.dtype)
                fused = minimum(fused, maximum(maximum(light, heat), brightest))
                store_within(out, (row, column), deflicker(light, heat, fused, history, row, column, bounds))


@tasks.shared_kernel
def fuse(
    visible: np.ndarray,
    infrared: np.ndarray,
    out: np.ndarray,
    rule: Rule,
    fading: bool,
    state: State,
    scratch: Scratch,
    table: np.ndarray,
    ends: np.ndarray,
    progress: np.ndarray,
    worker: int,
) -> bool:
    """Work on the frame, and say whether it is finished. For `table` and `ends` see `schedule`; `progress`, `tasks`.

    `scratch` is made for three sources. `fading` says that a source is fading in or out.
    """
    maps, levels, grid, tiles, scene, _, fields = state
    level = entry(levels, 0)
    while True:
        phase, task = tasks.take(progress, ends, worker)
        if phase < 0:
            return phase == tasks.FINISHED
        job, _index, start, stop = entry(table[phase], task)
        if job == SHRINK:
            ring = scratch.pixels[worker]
            sums = scratch.sums[worker]
            for plane in range(2):
                pixels = infrared if plane else visible
                shrink(pixels, ring, sums, scratch.ahead, maps, level, plane, VISIBLE_ACTIVITY + plane, start, stop, 2)
                widen(maps, level, plane, start, stop)
        elif job == POOL:
            for row in range(start, stop):
                pool(maps, level, tiles, grid, fields[worker], row)
        elif job == TILE_GAINS:
            update_scene(tiles, grid, scene, fading)
            tile_gains(tiles, grid, scene.statistics, rule.look)
        elif job == CELL_GAINS:
            cell_gains(maps, level, tiles, grid, fields[worker], scene.statistics, rule.look, start, stop)
        else:
            _blend(visible, infrared, out, rule, state, scratch.lines[worker], scratch.ahead, level, start, stop)
        tasks.finish(progress)
