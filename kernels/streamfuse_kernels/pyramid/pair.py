"""One frame of a fusion of two planes as one kernel call, whose tasks any number of threads share."""

from typing import NamedTuple

import numpy as np

from .. import tasks
from .compose import compose, new_past
from .decide import decide
from .filters import halve
from .layout import Scratch, Task, bands, entry, new_pyramid
from .rule import AGE, FIRST_ACTIVITY, PLANES, Rule, white_level
from .shrink import shrink
from .survey import new_notes, survey

SHRINK, HALVE, SURVEY, DECIDE, COMPOSE = range(5)
_TOP_SIDE = 3  # with fewer levels a target sinks its surround; with more, shadows go black


class State(NamedTuple):
    """What one pair of sources keeps from frame to frame."""

    maps: np.ndarray
    levels: np.ndarray
    step: int
    notes: np.ndarray
    scene: np.ndarray
    past: np.ndarray


def new_state(shape: tuple[int, int], pixel: np.dtype) -> State:
    maps, levels = new_pyramid(shape, PLANES, _TOP_SIDE, 3)
    return State(maps, levels, *new_notes(levels), np.zeros(3, np.float32), new_past(shape, pixel))


def phases(levels: np.ndarray) -> list[list[Task]]:
    """Up the pyramids and down again."""
    rising = [bands(HALVE, levels, level) for level in range(1, len(levels))]
    rising[1].insert(0, (SURVEY, 1, 0, 0))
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
    maps, levels, step, notes, scene, past = state
    ring, sums = scratch.pixels[worker], scratch.sums[worker]
    lines, cells, ahead = scratch.lines[worker], scratch.cells[worker], scratch.ahead
    while True:
        phase, task = tasks.take(progress, ends, worker)
        if phase < 0:
            return phase == tasks.FINISHED
        job, index, start, stop = entry(table[phase], task)
        level, below = entry(levels, index), entry(levels, max(index - 1, 0))
        if job == SHRINK:
            for plane in range(2):
                pixels = second if plane else first
                shrink(pixels, ring, sums, ahead, maps, level, plane, FIRST_ACTIVITY + plane, start, stop)
        elif job == HALVE:
            for plane in range(2):
                halve(maps, below, level, plane, FIRST_ACTIVITY + plane, start, stop)
        elif job == SURVEY:
            survey(maps, below, level, step, white_level(rule), notes, scene)
        elif job == DECIDE:
            decide(maps, levels, index, rule, scene, start, stop)
        else:
            compose(first, second, out, past, lines, cells, ahead, maps, level, rule, int(scene[AGE]), start, stop)
        tasks.finish(progress)
