"""One plane of an exposure fusion as one kernel call, whose tasks any number of threads share."""

from typing import NamedTuple

import numpy as np

from .. import tasks
from ..cubic import prefetch
from ..lanes import load_within, store_within
from .enlarge import changed, enlarged, pixel_rows, stretch, weighted
from .exposure import ACTIVITY, WEIGHT, descend, follow, weigh
from .filters import NO_PLANE, halve
from .layout import SPAN, Level, Scratch, Task, bands, entry, place
from .shrink import shrink

MEASURE, SHRINK, WEIGH, HALVE_CELLS, HALVE_WEIGHTS, DESCEND, BLEND = range(7)


class Plan(NamedTuple):
    """The planes at hand, and how to weigh them."""

    rows: int
    columns: int
    black: int
    white: int
    """In the numbers of the pixels."""
    aim: float
    width: float
    """Of `weigh`."""
    rate: float
    """Of `follow`."""


def weighing(levels: np.ndarray) -> list[list[Task]]:
    """The phases that decide the weights from the lumas."""
    return [bands(MEASURE, levels, 0), bands(WEIGH, levels, 0), *_rising(HALVE_WEIGHTS, levels, 0)]


def blending(levels: np.ndarray, base: int) -> list[list[Task]]:
    """The phases that fuse planes whose cells have been made at level `base`."""
    falling = [bands(DESCEND, levels, level) for level in reversed(range(base, len(levels) - 1))]
    return [*_rising(HALVE_CELLS, levels, base), *falling, bands(BLEND, levels, base)]


def _rising(job: int, levels: np.ndarray, base: int) -> list[list[Task]]:
    return [bands(job, levels, level) for level in range(base + 1, len(levels))]


@tasks.part
def _blend(
    planes: np.ndarray, out: np.ndarray, lines: np.ndarray, maps: np.ndarray, level: Level, plan: Plan, band: Task
) -> None:
    sources, wide, start, stop = len(planes) - 1, lines.dtype, band[2], band[3]
    for below in range(start - 1, stop + 1):
        for source in range(sources):
            stretch(maps, place(level, WEIGHT * sources + source, below), level[1], lines, source, below)
        begin, end = pixel_rows(below, plan.rows, start, stop)
        for row in range(begin, end):
            for column in range(0, plan.columns, SPAN):
                first = load_within(tasks.plane_at(planes[0], plan.rows, plan.columns, out), (row, column), SPAN)
                change = enlarged(lines, 0, row, column)
                for source in range(1, sources):
                    plane = tasks.plane_at(planes[source], plan.rows, plan.columns, out)
                    prefetch(plane, (row + 1) * plan.columns + column)
                    own = load_within(plane, (row, column), SPAN)
                    change += weighted(first, own, enlarged(lines, source, row, column), wide)
                store_within(out, (row, column), changed(first, change, plan.black, plan.white, wide, out.dtype))


@tasks.shared_kernel
def fuse(
    planes: np.ndarray,
    plan: Plan,
    maps: np.ndarray,
    levels: np.ndarray,
    scratch: Scratch,
    table: np.ndarray,
    ends: np.ndarray,
    progress: np.ndarray,
    worker: int,
) -> bool:
    """Work on the plane, and say whether it is finished. For `table` and `ends` see `schedule`; `progress`, `tasks`.

    `planes` holds the address of each source's C-contiguous plane, and then the result's.
    """
    sources, ring, sums = len(planes) - 1, scratch.pixels[worker], scratch.sums[worker]
    while True:
        phase, task = tasks.take(progress, ends, worker)
        if phase < 0:
            return phase == tasks.FINISHED
        job, index, start, stop = band = entry(table[phase], task)
        level = entry(levels, index)
        if job <= SHRINK:
            for source in range(sources):
                pixels = tasks.plane_at(planes[source], plan.rows, plan.columns, ring)
                activity = ACTIVITY * sources + source if job == MEASURE else NO_PLANE
                shrink(pixels, ring, sums, scratch.ahead, maps, level, source, activity, start, stop)
                if job == MEASURE:
                    follow(maps, level, sources, source, plan.rate, start, stop)
        elif job == WEIGH:
            weigh(maps, level, sources, plan.aim, plan.width, start, stop)
        elif job <= HALVE_WEIGHTS:
            begin, end = (0, sources) if job == HALVE_CELLS else (WEIGHT * sources + 1, (WEIGHT + 1) * sources)
            for plane in range(begin, end):
                halve(maps, entry(levels, index - 1), level, plane, NO_PLANE, start, stop)
        elif job == DESCEND:
            descend(maps, level, entry(levels, index + 1), sources, start, stop)
        else:
            out = tasks.plane_at(planes[sources], plan.rows, plan.columns, ring)
            _blend(planes, out, scratch.lines[worker], maps, level, plan, band)
        tasks.finish(progress)
