"""Fuse two planes scale by scale: at each, the one with more detail gives the detail.

With D the second less the first, w the second's weight and F the result less the first, a level is
F = up(w) * D + up(F' - w * D'), where primes mark the level above. That is a Laplacian blend (Burt and Adelson, 1983)
whose weights are as coarse as the level above, so no band is ever stored.

A frame takes three calls: `analyse` in bands of level 2, `decide_top` once, `compose` in bands of level 0. A band also
computes the few rows of its neighbours that it needs. Both then write the same numbers, and nothing works in place.
"""

import numpy as np

from . import pyramid_foot as foot
from .jit import inline, kernel
from .pyramid import activity, blur_row, expand_row, plane_of, reduce, row_of, widened
from .pyramid_output import blend_row, steady_row

FIRST, SECOND, FIRST_ACTIVITY, SECOND_ACTIVITY, WEIGHT, FUSED, REST, LIFT = range(8)
PLANES = 8
BANDED_LEVELS = 2
"""Levels below this one are worked on in bands; the rest are a 256th of the pixels."""

# The numbers of a float32 `rule`. Warmth rises from 0 at the second's level COOL, by SLOPE a level, up to 1.
# Where it is 1, the second's detail counts FAVOUR more, and STRENGTH of the way to its level plus OVERSHOOT is made up,
# short of WHITE. The top level is BASE * D + BRIGHTER * |D|: with a half each, the brighter plane sets level and lift.
COOL, SLOPE, FAVOUR, STRENGTH, OVERSHOOT, BASE, BRIGHTER, WHITE = range(8)
RULE_SIZE = 8

_FLAT = np.float32(0.2)  # activity, in grey levels a pixel, that counts as none
_LINES = 4


@inline
def _warmth(level: np.float32, cool: np.float32, slope: np.float32) -> np.float32:
    return min(max((level - cool) * slope, np.float32(0)), np.float32(1))


@kernel
def analyse(
    first: np.ndarray,
    second: np.ndarray,
    store: np.ndarray,
    layout: np.ndarray,
    like: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Reduce both planes up to rows `start` to `stop` of level `BANDED_LEVELS`, and measure their finest detail."""
    lines, pixels = np.empty((2, layout[0, 1] + 3), np.float32), np.empty(first.shape[1] + 8, like.dtype)
    middle = widened(2 * start, 2 * stop, layout[1, 0])
    low, high = widened(2 * middle[0], 2 * middle[1], layout[0, 0])
    for index, plane in enumerate((first, second)):
        cells, slopes = plane_of(store[FIRST + index], layout, 0), plane_of(store[FIRST_ACTIVITY + index], layout, 0)
        for row in range(low, high):  # together, while the pixels are in the cache
            foot.shrink(plane, cells, pixels, lines, row, row + 1)
            foot.cell_activity(plane, slopes, pixels, row, row + 1)
        halved = plane_of(store[FIRST + index], layout, 1)
        reduce(cells, halved, lines[0], middle[0], middle[1])
        reduce(halved, plane_of(store[FIRST + index], layout, 2), lines[0], start, stop)


@kernel
def _weigh(
    store: np.ndarray, layout: np.ndarray, rule: np.ndarray, level: int, lines: np.ndarray, start: int, stop: int
) -> None:
    """A level's WEIGHT, for the detail of the level below, and the REST of its result."""
    if level > 0:
        low, high = widened(start, stop, layout[level, 0])
        for index in range(2):
            below = plane_of(store[FIRST + index], layout, level - 1)
            activity(below, plane_of(store[FIRST_ACTIVITY + index], layout, level), lines[0], low, high)
    firsts, seconds = plane_of(store[FIRST], layout, level), plane_of(store[SECOND], layout, level)
    ours, theirs = plane_of(store[FIRST_ACTIVITY], layout, level), plane_of(store[SECOND_ACTIVITY], layout, level)
    weights, rests = plane_of(store[WEIGHT], layout, level), plane_of(store[REST], layout, level)
    results, lifts = plane_of(store[FUSED], layout, level), plane_of(store[LIFT], layout, level)
    line, a, b, lift = lines[0], lines[1], lines[2], lines[3]
    cool, slope, favour, one = rule[COOL], rule[SLOPE], rule[FAVOUR], np.float32(1)
    for row in range(start, stop):
        blur_row(ours, row, line, a)
        blur_row(theirs, row, line, b)
        first, second, fused, weight, rest = firsts[row], seconds[row], results[row], weights[row], rests[row]
        for column in range(weight.size):
            ratio = (a[column] + _FLAT) / (b[column] * (one + favour * _warmth(second[column], cool, slope)) + _FLAT)
            ratio *= ratio
            ratio *= ratio
            # The finest detail is chosen harder: a mix of two edges has the direction of neither.
            weight[column] = one / (one + (ratio * ratio if level == 0 else ratio))
        if level == 0:
            blur_row(lifts, row, line, lift)
        for column in range(weight.size):
            value = fused[column] - weight[column] * (second[column] - first[column])
            rest[column] = value + lift[column] if level == 0 else value


@kernel
def _collapse(store: np.ndarray, layout: np.ndarray, level: int, lines: np.ndarray, start: int, stop: int) -> None:
    """A level's FUSED, from the WEIGHT and REST of the level above."""
    firsts, seconds = plane_of(store[FIRST], layout, level), plane_of(store[SECOND], layout, level)
    weights, rests = plane_of(store[WEIGHT], layout, level + 1), plane_of(store[REST], layout, level + 1)
    results, line, weight, rest = plane_of(store[FUSED], layout, level), lines[0], lines[1], lines[2]
    for row in range(start, stop):
        expand_row(weights, row, line, weight)
        expand_row(rests, row, line, rest)
        first, second, fused = firsts[row], seconds[row], results[row]
        for column in range(fused.size):
            fused[column] = weight[column] * (second[column] - first[column]) + rest[column]


@kernel
def _lift(store: np.ndarray, layout: np.ndarray, rule: np.ndarray, start: int, stop: int) -> None:
    """The LIFT of level 0: what the result lacks of the second's brightness, where that is warm."""
    firsts, seconds = plane_of(store[FIRST], layout, 0), plane_of(store[SECOND], layout, 0)
    results, lifts = plane_of(store[FUSED], layout, 0), plane_of(store[LIFT], layout, 0)
    cool, slope, strength, overshoot, white = rule[COOL], rule[SLOPE], rule[STRENGTH], rule[OVERSHOOT], rule[WHITE]
    brighter = rule[BRIGHTER]
    for row in range(start, stop):
        first, second, fused, lift = firsts[row], seconds[row], results[row], lifts[row]
        for column in range(lift.size):
            difference = second[column] - first[column]
            # A little past it, as the surround is brighter than in the second; not at all where the two agree.
            goal = difference + min(overshoot, np.float32(0.5) * min(abs(difference), white - second[column]))
            goal += brighter * (abs(difference) - difference)
            lift[column] = strength * _warmth(second[column], cool, slope) * max(goal - fused[column], np.float32(0))


@kernel
def decide_top(store: np.ndarray, layout: np.ndarray, rule: np.ndarray) -> None:
    """Finish the pyramids, and fuse them down to the WEIGHT and REST of level `BANDED_LEVELS`."""
    lines, top = np.empty((_LINES, layout[0, 1] + 3), np.float32), len(layout) - 1
    none = np.int64(0)  # a literal would have each callee compiled once more
    for level in range(BANDED_LEVELS + 1, top + 1):
        for index in range(2):
            below = plane_of(store[FIRST + index], layout, level - 1)
            reduce(below, plane_of(store[FIRST + index], layout, level), lines[0], none, layout[level, 0])
    for at in range(layout[top, 2], layout[top, 3]):
        difference = store[SECOND, at] - store[FIRST, at]
        store[FUSED, at] = rule[BASE] * difference + rule[BRIGHTER] * abs(difference)
    for level in range(top, BANDED_LEVELS - 1, -1):
        if level < top:
            _collapse(store, layout, level, lines, none, layout[level, 0])
        _weigh(store, layout, rule, level, lines, none, layout[level, 0])


@kernel
def compose(
    first: np.ndarray,
    second: np.ndarray,
    store: np.ndarray,
    layout: np.ndarray,
    rule: np.ndarray,
    like: np.ndarray,
    past: np.ndarray,
    limits: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write the pixels under rows `start` to `stop` of level 0. `past` and `limits` are those of `steady_row`."""
    lines = np.empty((_LINES, layout[0, 1] + 3), np.float32)
    zero, one = np.int64(0), np.int64(1)
    weighed = widened(start, stop, layout[0, 0])
    low, high = widened(weighed[0], weighed[1], layout[0, 0])
    above = widened(low // 2, (high + 1) // 2, layout[1, 0])
    _collapse(store, layout, one, lines, above[0], above[1])
    _weigh(store, layout, rule, one, lines, above[0], above[1])
    _collapse(store, layout, zero, lines, low, high)
    _lift(store, layout, rule, low, high)
    _weigh(store, layout, rule, zero, lines, weighed[0], weighed[1])

    weights, rests = plane_of(store[WEIGHT], layout, zero), plane_of(store[REST], layout, zero)
    ring = np.empty((2, 2, foot.CELL * weights.shape[1]), like.dtype)
    scale = foot.steps_per_level(out) * np.float32(1 << foot.FRACTION_BITS)
    for below in range(start - 1, stop + 1):
        upper, lower = ring[(below + 1) & 1], ring[below & 1]
        foot.stretch_row(row_of(weights, below), np.float32(foot.WHOLE_WEIGHT), lines[0], lower[0])
        foot.stretch_row(row_of(rests, below), scale, lines[0], lower[1])
        for row in foot.pixel_rows(below, len(out), start, stop):
            blend_row(first[row], second[row], upper, lower, foot.way_down(row), limits, out[row])
            steady_row(first[row], second[row], past[row], limits, out[row])
