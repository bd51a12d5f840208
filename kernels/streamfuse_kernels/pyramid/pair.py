"""One frame of a fusion of two scans as one kernel call, whose tasks any number of threads share.

Each level gets the detail of the plane that has more, and the brighter plane sets the overall level.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from .. import tasks
from ..simd import load, load_within, maximum, minimum, store, store_within
from ..tasks import part
from ..vectors import distance
from .deflicker import deflicker_span, limits, new_history, prefetch_row
from .layout import SIMD_WIDTH, SPAN, Level, Scratch, Task, bands, entry, new_pyramid, pad_row, place
from .resample import blurred, changed, doubled, enlarged, halve, pixel_rows, shrink, stretch, weighted

PLANES = 7
FIRST, SECOND, FIRST_ACTIVITY, SECOND_ACTIVITY, WEIGHT, REST, LIFT = range(PLANES)

_SAMPLES = 2048
_CUT = 20.0  # mean change of a source, in grey levels, from which it shows another scene
_FLAT = 0.2  # activity, in grey levels a pixel, that counts as none
_REST_LINES, _WEIGHT_LINES = range(2)

SHRINK, HALVE, DETECT_CUT, DECIDE, COMPOSE = range(5)
_TOP_SIDE = 3  # with fewer levels a bright part darkens its surround; with more, shadows go black


class Rule(NamedTuple):
    black: int
    white: int
    """In the numbers of the pixels."""
    hold: int
    """The most 8-bit levels by which flicker is held back."""


class State(NamedTuple):
    """What one pair of sources keeps from frame to frame."""

    maps: np.ndarray
    levels: np.ndarray
    step: int
    """Between the cells that are sampled to detect a cut."""
    samples: np.ndarray
    age: np.ndarray
    """One number: the frames of the scene so far."""
    history: np.ndarray


def new_state(shape: tuple[int, int], pixel: np.dtype) -> State:
    maps, levels = new_pyramid(shape, PLANES, _TOP_SIDE, 3)
    rows, columns = levels[0, :2].tolist()
    step = max(isqrt(rows * columns // _SAMPLES), 1)
    samples = np.zeros((2, -(-rows // step) * -(-columns // step)), np.float32)
    return State(maps, levels, step, samples, np.zeros(1, np.int64), new_history(shape, pixel))


@part
def detect_cut(maps: np.ndarray, fine: Level, coarse: Level, step: int, samples: np.ndarray, age: np.ndarray) -> None:
    """Count this frame into `age`, or start again, from a grid over level 0 that is read in level 1."""
    count = 0
    first_change = 0.0
    second_change = 0.0
    for row in range(0, fine[0], step):
        for column in range(0, fine[1], step):
            first = maps[place(coarse, FIRST, row >> 1) + (column >> 1)]
            second = maps[place(coarse, SECOND, row >> 1) + (column >> 1)]
            first_change += abs(first - samples[0, count])
            second_change += abs(second - samples[1, count])
            samples[0, count] = first
            samples[1, count] = second
            count += 1
    age[0] = 1 if max(first_change, second_change) > _CUT * count else age[0] + 1


@part
def decide(maps: np.ndarray, levels: np.ndarray, index: int, start: int, stop: int) -> None:
    """Rows of a level's REST, and of its WEIGHT for the detail of the level below.

    Level 0 also gets its LIFT: what the result lacks of the brighter plane's level.
    """
    top = len(levels) - 1
    level = entry(levels, index)
    above = entry(levels, min(index + 1, top))
    for row in range(start, stop):
        firsts = place(level, FIRST, row)
        seconds = place(level, SECOND, row)
        weights = place(level, WEIGHT, row)
        rests = place(level, REST, row)
        lifts = place(level, LIFT, row)
        for column in range(0, level[1], SIMD_WIDTH):
            difference = load(maps, (seconds + column,), SIMD_WIDTH) - load(maps, (firsts + column,), SIMD_WIDTH)
            brighter = maximum(difference, 0)
            if index == top:
                fused = brighter
            else:
                fused = doubled(maps, above, WEIGHT, row, column) * difference + doubled(maps, above, REST, row, column)
            ratio = blurred(maps, level, FIRST_ACTIVITY, row, column) + _FLAT
            ratio = ratio / (blurred(maps, level, SECOND_ACTIVITY, row, column) + _FLAT)
            # Fine detail is chosen harder: a mix of two edges has the direction of neither, but hard shading flickers.
            ratio *= ratio
            if index <= 1:
                ratio *= ratio
            if index == 0:
                ratio *= ratio
                store(maps, (lifts + column,), maximum(brighter - fused, 0))
            weight = 1 / (ratio + 1)
            store(maps, (weights + column,), weight)
            store(maps, (rests + column,), fused - weight * difference)
        pad_row(maps, weights, level[1])
        pad_row(maps, rests, level[1])
        if index == 0:
            pad_row(maps, lifts, level[1])


@part
def compose(
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    history: np.ndarray,
    lines: np.ndarray,
    cells: np.ndarray,
    ahead: bool,
    maps: np.ndarray,
    level: Level,
    rule: Rule,
    age: int,
    start: int,
    stop: int,
) -> None:
    """Write the pixels under rows `start` to `stop` of level 0."""
    wide = lines.dtype
    bounds = limits(history, rule.hold, rule.black, age)
    for below in range(start - 1, stop + 1):
        rests = place(level, REST, below)
        inside = min(max(below, 0), level[0] - 1)
        for column in range(0, level[1], SIMD_WIDTH):
            lift = blurred(maps, level, LIFT, inside, column)
            store(cells, (SIMD_WIDTH + column,), load(maps, (rests + column,), SIMD_WIDTH) + lift)
        pad_row(cells, SIMD_WIDTH, level[1])
        stretch(cells, SIMD_WIDTH, level[1], lines, _REST_LINES, below)
        stretch(maps, place(level, WEIGHT, below), level[1], lines, _WEIGHT_LINES, below)
        begin, end = pixel_rows(below, len(out), start, stop)
        for row in range(begin, end):
            for column in range(0, out.shape[1], SPAN):
                if ahead:
                    prefetch_row(first, second, out, history, row + 1, column)
                a = load_within(first, (row, column), SPAN)
                b = load_within(second, (row, column), SPAN)
                change = weighted(a, b, enlarged(lines, _WEIGHT_LINES, row, column), wide)
                change += enlarged(lines, _REST_LINES, row, column)
                fused = changed(a, change, rule.black, rule.white, wide, out.dtype)
                # No further over the brighter than they are apart, so that shared black gets no haze.
                brighter = maximum(a, b)
                fused = minimum(fused, brighter) + minimum(maximum(fused, brighter) - brighter, distance(a, b))
                store_within(out, (row, column), deflicker_span(a, b, fused, history, row, column, bounds))


def phases(levels: np.ndarray) -> list[list[Task]]:
    """Up the pyramids and down again."""
    rising = [bands(HALVE, levels, level) for level in range(1, len(levels))]
    rising[1].insert(0, (DETECT_CUT, 1, 0, 0))
    falling = [bands(DECIDE, levels, level) for level in reversed(range(len(levels)))]
    return [bands(SHRINK, levels, 0), *rising, *falling, bands(COMPOSE, levels, 0)]


@tasks.shared_kernel
def fuse(
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    rule: Rule,
    state: State,
    scratch: Scratch,
    table: np.ndarray,
    ends: np.ndarray,
    progress: np.ndarray,
    worker: int,
) -> bool:
    """Work on the frame, and say whether it is finished. For `table` and `ends` see `schedule`; `progress`, `tasks`."""
    maps, levels, step, samples, age, history = state
    ring = scratch.pixels[worker]
    sums = scratch.sums[worker]
    lines = scratch.lines[worker]
    cells = scratch.cells[worker]
    ahead = scratch.ahead
    while True:
        phase, task = tasks.take(progress, ends, worker)
        if phase < 0:
            return phase == tasks.FINISHED
        job, index, start, stop = entry(table[phase], task)
        level = entry(levels, index)
        below = entry(levels, max(index - 1, 0))
        if job == SHRINK:
            for plane in range(2):
                pixels = second if plane else first
                shrink(pixels, ring, sums, ahead, maps, level, plane, FIRST_ACTIVITY + plane, start, stop)
        elif job == HALVE:
            for plane in range(2):
                halve(maps, below, level, plane, FIRST_ACTIVITY + plane, start, stop)
        elif job == DETECT_CUT:
            detect_cut(maps, below, level, step, samples, age)
        elif job == DECIDE:
            decide(maps, levels, index, start, stop)
        else:
            compose(first, second, out, history, lines, cells, ahead, maps, level, rule, age[0], start, stop)
        tasks.finish(progress)
