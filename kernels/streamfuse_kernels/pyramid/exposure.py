"""The levels of exposure fusion (Mertens, Kautz and Van Reeth, 2007), with its weights on cells."""

import numpy as np

from ..lanes import fill, least, load, most, store
from ..tasks import part
from .filters import blurred, doubled
from .layout import LANES, Level, place, seal

KINDS = 5
CELLS, WEIGHT, ACTIVITY, STEADY, EARLIER = range(KINDS)
"""Plane `kind * sources + source`. The first source's weight is implied, so its plane holds the rest in the end."""
_FLAT = 1.0  # activity, in grey levels a pixel, under which exposure alone decides
_MOTION = 4.0  # change of a cell, in grey levels, that is followed at once


@part
def follow(maps: np.ndarray, level: Level, sources: int, source: int, rate: float, start: int, stop: int) -> None:
    """Move a source's STEADY activity at least `rate` of the way to its ACTIVITY."""
    for row in range(start, stop):
        cells, activities = place(level, source, row), place(level, ACTIVITY * sources + source, row)
        steadies, earlier = place(level, STEADY * sources + source, row), place(level, EARLIER * sources + source, row)
        for column in range(0, level[1], LANES):
            now, steady = load(maps, (cells + column,), LANES), load(maps, (steadies + column,), LANES)
            # _FLAT is added here: a flat cell would otherwise decay into subnormal numbers, which are slow.
            gap = load(maps, (activities + column,), LANES) + _FLAT - steady
            change = most(abs(now - load(maps, (earlier + column,), LANES)), abs(gap)) * (1 / _MOTION)
            store(maps, (steadies + column,), steady + gap * least(change * change + rate, 1))
            store(maps, (earlier + column,), now)
        seal(maps, steadies, level[1])


@part
def weigh(maps: np.ndarray, level: Level, sources: int, aim: float, width: float, start: int, stop: int) -> None:
    """Weights that sum to 1: squared activity, times a bell of that `width` about the grey level `aim`."""
    for row in range(start, stop):
        for column in range(0, level[1], LANES):
            total = fill(np.float32(0), LANES)
            for source in range(sources):
                off = (load(maps, (place(level, source, row) + column,), LANES) - aim) * (0.25 / width)
                bell = 1 / (off * off + 1)  # (1 + z / 8) ** -8 stands for exp(-z)
                bell *= bell
                root = bell * bell * blurred(maps, level, STEADY * sources + source, row, column)
                store(maps, (place(level, WEIGHT * sources + source, row) + column,), root * root)
                total += root * root
            for source in range(1, sources):
                at = (place(level, WEIGHT * sources + source, row) + column,)
                store(maps, at, load(maps, at, LANES) / total)
        for source in range(1, sources):
            seal(maps, place(level, WEIGHT * sources + source, row), level[1])


@part
def descend(maps: np.ndarray, level: Level, above: Level, sources: int, start: int, stop: int) -> None:
    """A level's rest from that of the level above. At the top it is never written, and stays 0."""
    for row in range(start, stop):
        rests = place(level, WEIGHT * sources, row)
        for column in range(0, level[1], LANES):
            first = load(maps, (place(level, CELLS, row) + column,), LANES)
            rest = doubled(maps, above, WEIGHT * sources, row, column)
            for source in range(1, sources):
                weight = load(maps, (place(level, WEIGHT * sources + source, row) + column,), LANES)
                difference = load(maps, (place(level, source, row) + column,), LANES) - first
                rest += (doubled(maps, above, WEIGHT * sources + source, row, column) - weight) * difference
            store(maps, (rests + column,), rest)
        seal(maps, rests, level[1])
