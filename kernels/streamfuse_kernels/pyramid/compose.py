"""The last pass of a fusion of two planes: blend the pixels, and steady them."""

import numpy as np

from ..aligned import aligned_zeros
from ..cubic import prefetch
from ..lanes import Vector, least, load, load_within, most, store, store_within
from ..tasks import part
from .enlarge import changed, enlarged, pixel_rows, stretch, weighted
from .filters import blurred
from .layout import LANES, SPAN, Level, place, seal
from .rule import LIFT, REST, WEIGHT, Rule
from .shrink import distance

_DRIFT_PERIOD = 8  # frames between the steps of one grey level by which a held pixel comes home
_REST_LINES, _WEIGHT_LINES = range(2)


def new_past(shape: tuple[int, int], pixel: np.dtype) -> np.ndarray:
    """Room for the last frame of both planes and of the result, a vector of each in turn."""
    return aligned_zeros((shape[0], 3 * (shape[1] + -shape[1] % SPAN)), pixel)


@part
def _steadied(wanted: Vector, shown: Vector, allowed: Vector, hold: Vector, drift: int) -> Vector:
    """`wanted`, pulled by at most `hold` to within `allowed` of `shown`. All are unsigned.

    The pull gives way by `drift`, but not its last step: on a still scene that would only chase the noise.
    """
    higher = most(wanted, shown)
    rise, fall = most(higher - shown, allowed) - allowed, most(higher - wanted, allowed) - allowed
    hold = least(hold, most(rise + fall, 2 * drift) - drift)
    return wanted - least(rise, hold) + least(fall, hold)


@part
def compose(
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    past: np.ndarray,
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
    """Write the pixels under rows `start` to `stop` of level 0, holding back the change that neither source shows.

    A pixel is never held further from its true value than the rule says, which rules out trails, nor than the sources
    are apart, which spares a lone source.
    """
    one, wide, pixel = 1 if out.itemsize == 1 else 256, lines.dtype, out.dtype
    hold, drift = rule.hold * one if age > 1 else 0, 0 if age % _DRIFT_PERIOD else one
    rounding = one if rule.black else 0  # a step in video levels may show as one grey level or as two
    for below in range(start - 1, stop + 1):
        rests, inside = place(level, REST, below), min(max(below, 0), level[0] - 1)
        for column in range(0, level[1], LANES):
            lift = blurred(maps, level, LIFT, inside, column)
            store(cells, (LANES + column,), load(maps, (rests + column,), LANES) + lift)
        seal(cells, LANES, level[1])
        stretch(cells, LANES, level[1], lines, _REST_LINES, below)
        stretch(maps, place(level, WEIGHT, below), level[1], lines, _WEIGHT_LINES, below)
        begin, end = pixel_rows(below, len(out), start, stop)
        for row in range(begin, end):
            for column in range(0, out.shape[1], SPAN):
                if ahead:
                    under = (row + 1) * out.shape[1] + column
                    prefetch(first, under)
                    prefetch(second, under)
                    prefetch(out, under)
                    for third in range(3):
                        prefetch(past, (row + 1) * past.shape[1] + 3 * column + third * SPAN)
                a, b = load_within(first, (row, column), SPAN), load_within(second, (row, column), SPAN)
                change = weighted(a, b, enlarged(lines, _WEIGHT_LINES, row, column), wide)
                change += enlarged(lines, _REST_LINES, row, column)
                value, apart = changed(a, change, rule.black, rule.white, wide, pixel), distance(a, b)
                if rule.brighter:  # no further over the brighter than they are apart, so shared black gets no haze
                    value = least(value, most(a, b)) + least(most(value, most(a, b)) - most(a, b), apart)
                old_a, old_b, shown = (row, 3 * column), (row, 3 * column + SPAN), (row, 3 * column + 2 * SPAN)
                seen = most(distance(a, load(past, old_a, SPAN)), distance(b, load(past, old_b, SPAN)))
                allowed = most(seen, rounding) - rounding
                value = _steadied(value, load(past, shown, SPAN), allowed, least(apart, hold), drift)
                store(past, old_a, a)
                store(past, old_b, b)
                store(past, shown, value)
                store_within(out, (row, column), value)
