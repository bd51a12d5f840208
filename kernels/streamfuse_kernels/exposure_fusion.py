"""Exposure fusion (Mertens, Kautz and Van Reeth, 2007) with its weights on cells of 4x4 pixels.

Arrays of cells are float32 (sources, rows, columns), in 8-bit grey levels. With D a source less the first, w its weight
and F the result less the first, a level is F = sum(up(w) * D) + up(REST'), and REST = F - sum(w * D).
"""

import numpy as np

from . import pyramid_foot as foot
from .jit import kernel
from .pyramid import blur_row, expand_row, reduce, row_of

_FLAT = np.float32(1)  # activity, in grey levels a pixel, under which exposure alone decides
_FOLLOW = np.float32(0.1)  # of the way to a still cell's activity, each frame
_MOTION = np.float32(4)  # change of a cell, in grey levels, that is followed at once


@kernel
def shrink(plane: np.ndarray, cells: np.ndarray, like: np.ndarray, start: int, stop: int) -> None:
    """Rows `start` to `stop` of one source's cells."""
    halves = np.empty((2, cells.shape[1] + 1), np.float32)
    foot.shrink(plane, cells, np.empty(plane.shape[1] + 8, like.dtype), halves, start, stop)


@kernel
def measure(
    plane: np.ndarray, cells: np.ndarray, state: np.ndarray, fresh: bool, like: np.ndarray, start: int, stop: int
) -> None:
    """Carry one source's activity through time. `state` is that activity, its last cells, and scratch."""
    foot.cell_activity(plane, state[2], np.empty(plane.shape[1] + 8, like.dtype), start, stop)
    least, one = np.float32(1) if fresh else _FOLLOW, np.float32(1)
    for row in range(start, stop):
        steady, before, activity, level = state[0, row], state[1, row], state[2, row], cells[row]
        for at in range(level.size):
            change = max(abs(level[at] - before[at]), abs(activity[at] - steady[at])) / _MOTION
            steady[at] += min(least + change * change, one) * (activity[at] - steady[at])
            before[at] = level[at]


@kernel
def weigh(
    cells: np.ndarray, states: np.ndarray, aim: float, width: float, out: np.ndarray, start: int, stop: int
) -> None:
    """Weights that sum to 1: squared activity, times a bell of that `width` about the grey level `aim`."""
    line, total = np.empty(cells.shape[2] + 3, np.float32), np.empty(cells.shape[2], np.float32)
    centre, narrowness, one = np.float32(aim), np.float32(1 / (16 * width * width)), np.float32(1)
    for row in range(start, stop):
        total.fill(0)
        for source in range(len(cells)):
            weight, level = out[source, row], cells[source, row]
            blur_row(states[source, 0], row, line, weight)
            for at in range(weight.size):
                # (1 + z / 8) ** -8 stands for exp(-z), which does not vectorise.
                bell = one / (one + narrowness * (level[at] - centre) * (level[at] - centre))
                bell *= bell
                root = bell * bell * (weight[at] + _FLAT)
                weight[at] = root * root
                total[at] += root * root
        for source in range(len(cells)):
            weight = out[source, row]
            for at in range(weight.size):
                weight[at] /= total[at]


@kernel
def halve(fine: np.ndarray, coarse: np.ndarray, start: int, stop: int) -> None:
    """Rows `start` to `stop` of every source's next level."""
    line = np.empty(fine.shape[2] + 3, np.float32)
    for source in range(len(fine)):
        reduce(fine[source], coarse[source], line, start, stop)


@kernel
def descend(
    cells: np.ndarray,
    weights: np.ndarray,
    weights_above: np.ndarray,
    rest_above: np.ndarray,
    rest: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """A level's REST from that of the level above. At the top it is 0."""
    line, wide = np.empty(cells.shape[2] + 3, np.float32), np.empty(cells.shape[2] + 1, np.float32)
    for row in range(start, stop):
        out, first = rest[row], cells[0, row]
        expand_row(rest_above, row, line, wide)
        for at in range(out.size):
            out[at] = wide[at]
        for source in range(1, len(cells)):
            own, weight = cells[source, row], weights[source, row]
            expand_row(weights_above[source], row, line, wide)
            for at in range(out.size):
                out[at] += (wide[at] - weight[at]) * (own[at] - first[at])


@kernel
def add_source(
    first: np.ndarray, plane: np.ndarray, weights: np.ndarray, total: np.ndarray, start: int, stop: int
) -> None:
    """Add weight * (plane - first) to the fixed-point `total`, under rows `start` to `stop` of the cells."""
    line, ring = np.empty(weights.shape[1] + 3, np.float32), np.empty((2, foot.CELL * weights.shape[1]), total.dtype)
    whole = total.dtype.type
    for below in range(start - 1, stop + 1):
        upper, lower = ring[(below + 1) & 1], ring[below & 1]
        foot.stretch_row(row_of(weights, below), np.float32(foot.WHOLE_WEIGHT), line, lower)
        for row in foot.pixel_rows(below, len(first), start, stop):
            a, b, sums, way = first[row], plane[row], total[row], foot.way_down(row)
            for at in range(sums.size):
                sums[at] += foot.weighted(sums, whole(b[at]) - whole(a[at]), foot.between(upper, lower, at, way))


@kernel
def finish(
    first: np.ndarray, rest: np.ndarray, total: np.ndarray, low: int, high: int, out: np.ndarray, start: int, stop: int
) -> None:
    """out = first + total + up(rest), from `low` to `high` unless the first is past them. Clears `total`."""
    line, ring = np.empty(rest.shape[1] + 3, np.float32), np.empty((2, foot.CELL * rest.shape[1]), total.dtype)
    black, white = out.dtype.type(low), out.dtype.type(high)
    scale = foot.steps_per_level(out) * np.float32(1 << foot.FRACTION_BITS)
    for below in range(start - 1, stop + 1):
        upper, lower = ring[(below + 1) & 1], ring[below & 1]
        foot.stretch_row(row_of(rest, below), scale, line, lower)
        for row in foot.pixel_rows(below, len(first), start, stop):
            own, sums, target, way = first[row], total[row], out[row], foot.way_down(row)
            for at in range(sums.size):
                change = sums[at] + foot.between(upper, lower, at, way)
                target[at] = foot.changed(sums, own[at], change, min(black, own[at]), max(white, own[at]))
                sums[at] = 0
