"""Fuse one level of two planes: the one with more detail gives the detail."""

import numpy as np

from ..lanes import least, load, most, store
from ..tasks import part
from .filters import blurred, doubled
from .layout import LANES, entry, place, seal
from .rule import COOL, FIRST, FIRST_ACTIVITY, LIFT, RAMP, REST, SECOND, SECOND_ACTIVITY, WEIGHT, Rule, white_level

_FLAT = 0.2  # activity, in grey levels a pixel, that counts as none


@part
def decide(
    maps: np.ndarray, levels: np.ndarray, index: int, rule: Rule, scene: np.ndarray, start: int, stop: int
) -> None:
    """Rows of a level's REST, and of its WEIGHT for the detail of the level below.

    Level 0 also gets its LIFT: what the result lacks of the second's brightness, where that is warm.
    """
    top = len(levels) - 1
    level, above = entry(levels, index), entry(levels, min(index + 1, top))
    cool, slope, brighter = (-1.0, 1.0, 0.5) if rule.brighter else (scene[COOL] * 1.0, 1.0 / scene[RAMP], 0.0)
    white = white_level(rule)
    for row in range(start, stop):
        firsts, seconds = place(level, FIRST, row), place(level, SECOND, row)
        weights, rests, lifts = place(level, WEIGHT, row), place(level, REST, row), place(level, LIFT, row)
        for column in range(0, level[1], LANES):
            second = load(maps, (seconds + column,), LANES)
            difference = second - load(maps, (firsts + column,), LANES)
            if index == top:
                fused = difference * rule.base + abs(difference) * brighter
            else:
                fused = doubled(maps, above, WEIGHT, row, column) * difference + doubled(maps, above, REST, row, column)
            warmth = least(most((second - cool) * slope, 0), 1)
            theirs = blurred(maps, level, SECOND_ACTIVITY, row, column) * (warmth * rule.favour + 1)
            ratio = (blurred(maps, level, FIRST_ACTIVITY, row, column) + _FLAT) / (theirs + _FLAT)
            # Fine detail is chosen harder: a mix of two edges has the direction of neither, but hard shading flickers.
            ratio *= ratio
            if index <= 1:
                ratio *= ratio
            if index == 0:
                ratio *= ratio
                # No overshoot where the two agree, and never all the way to white.
                goal = difference + least(least(abs(difference), white - second) * 0.5, rule.overshoot)
                goal += (abs(difference) - difference) * brighter
                store(maps, (lifts + column,), most(goal - fused, 0) * warmth * rule.strength)
            weight = 1 / (ratio + 1)
            store(maps, (weights + column,), weight)
            store(maps, (rests + column,), fused - weight * difference)
        seal(maps, weights, level[1])
        seal(maps, rests, level[1])
        if index == 0:
            seal(maps, lifts, level[1])
