"""One frame of a fusion of two planes as one kernel call, whose tasks any number of threads share.

It measures the scene, gives each level the detail of the plane that has more, and blends and steadies the pixels.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from .. import tasks
from ..registration.warp import prefetch
from ..simd import Vector, aligned_zeros, load, load_within, maximum, minimum, store, store_within
from ..tasks import part
from .layout import SIMD_WIDTH, SPAN, Level, Scratch, Task, bands, entry, new_pyramid, place, seal
from .resample import blurred, changed, distance, doubled, enlarged, halve, pixel_rows, shrink, stretch, weighted

PLANES = 7
FIRST, SECOND, FIRST_ACTIVITY, SECOND_ACTIVITY, WEIGHT, REST, LIFT = range(PLANES)

# The numbers of the float32 `scene`. Warmth rises from 0 at the second's level COOL to 1 over RAMP levels.
# AGE counts the frames of the scene, and is 0 before the first.
COOL, RAMP, AGE = range(3)

_SAMPLES = 2048
_LEVELS = 256
_CUT = 20.0  # mean change of a source, in grey levels, from which it shows another scene
_USUAL, _HOT = 0.5, 0.99  # quantiles
_MIN_CONTRAST = 28.0  # grey levels between the two: in a scene with less, nothing counts as fully warm
_FOLLOW = 0.1  # of the way to the scene's idea of warm, each frame

_FLAT = 0.2  # activity, in grey levels a pixel, that counts as none

_DRIFT_PERIOD = 8  # frames between the steps of one grey level by which a held pixel comes home
_REST_LINES, _WEIGHT_LINES = range(2)

SHRINK, HALVE, SURVEY, DECIDE, COMPOSE = range(5)
_TOP_SIDE = 3  # with fewer levels a target sinks its surround; with more, shadows go black


class Rule(NamedTuple):
    """How to fuse. Levels are 8-bit grey levels, unless they say otherwise."""

    black: int
    white: int
    """In the numbers of the pixels."""
    hold: int
    """The most levels by which flicker is held back."""
    base: float
    """The second's share of the overall level."""
    strength: float
    """Where the second is warm, the share that is made up of what the result lacks of its level."""
    overshoot: float = 0.0
    """That aims this much higher, since a target's surround is brighter than in the second."""
    favour: float = 0.0
    """Where the second is warm, its detail counts this much more."""
    brighter: bool = False
    """Treat the planes alike: the brighter one sets the overall level, and counts as warm everywhere."""


@part
def white_level(rule: Rule) -> float:
    return rule.white / (256 if rule.white > 255 else 1)


def new_notes(levels: np.ndarray) -> tuple[int, np.ndarray]:
    """The step of the grid, and rows for the earlier samples of both planes and for a histogram."""
    rows, columns = levels[0, :2].tolist()
    step = max(isqrt(rows * columns // _SAMPLES), 1)
    return step, np.zeros((3, max(-(-rows // step) * -(-columns // step), _LEVELS)), np.float32)


@part
def _quantile(counts: np.ndarray, rank: float) -> float:
    for level in range(_LEVELS):
        if rank < counts[level]:
            return level + rank / counts[level]
        rank -= counts[level]
    return 0.0


@part
def survey(
    maps: np.ndarray, fine: Level, coarse: Level, step: int, white: float, notes: np.ndarray, scene: np.ndarray
) -> None:
    """Bring `scene` up to date from levels 0 and 1."""
    counts = notes[2]
    samples = 0
    counted = 0
    first_change = 0.0
    second_change = 0.0
    for level in range(_LEVELS):
        counts[level] = 0
    for row in range(0, fine[0], step):
        firsts, seconds = place(coarse, FIRST, row >> 1), place(coarse, SECOND, row >> 1)
        warm = place(fine, SECOND, row)
        for column in range(0, fine[1], step):
            first, second = maps[firsts + (column >> 1)], maps[seconds + (column >> 1)]
            first_change += abs(first - notes[0, samples])
            second_change += abs(second - notes[1, samples])
            notes[0, samples], notes[1, samples] = first, second
            samples += 1
            # Outside its view a source equals the one that stands in for it, and a fire must not make people cool.
            if first != second and maps[warm + column] < white - 1:
                counts[int(maps[warm + column])] += 1
                counted += 1
    scene[AGE] = 1 if max(first_change, second_change) > _CUT * samples else scene[AGE] % 2**20 + 1
    usual = _quantile(counts, _USUAL * counted)
    ramp = max(_quantile(counts, _HOT * counted) - usual, _MIN_CONTRAST) / 2
    follow = _FOLLOW if scene[AGE] > 1 else 1.0
    scene[COOL] += follow * (usual + ramp - scene[COOL])
    scene[RAMP] += follow * (ramp - scene[RAMP])


@part
def decide(
    maps: np.ndarray, levels: np.ndarray, index: int, rule: Rule, scene: np.ndarray, start: int, stop: int
) -> None:
    """Rows of a level's REST, and of its WEIGHT for the detail of the level below.

    Level 0 also gets its LIFT: what the result lacks of the second's brightness, where that is warm.
    """
    top = len(levels) - 1
    level = entry(levels, index)
    above = entry(levels, min(index + 1, top))
    cool, slope, brighter = (-1.0, 1.0, 0.5) if rule.brighter else (scene[COOL] * 1.0, 1.0 / scene[RAMP], 0.0)
    white = white_level(rule)
    for row in range(start, stop):
        firsts, seconds = place(level, FIRST, row), place(level, SECOND, row)
        weights, rests, lifts = place(level, WEIGHT, row), place(level, REST, row), place(level, LIFT, row)
        for column in range(0, level[1], SIMD_WIDTH):
            second = load(maps, (seconds + column,), SIMD_WIDTH)
            difference = second - load(maps, (firsts + column,), SIMD_WIDTH)
            if index == top:
                fused = difference * rule.base + abs(difference) * brighter
            else:
                fused = doubled(maps, above, WEIGHT, row, column) * difference + doubled(maps, above, REST, row, column)
            warmth = minimum(maximum((second - cool) * slope, 0), 1)
            theirs = blurred(maps, level, SECOND_ACTIVITY, row, column) * (warmth * rule.favour + 1)
            ratio = (blurred(maps, level, FIRST_ACTIVITY, row, column) + _FLAT) / (theirs + _FLAT)
            # Fine detail is chosen harder: a mix of two edges has the direction of neither, but hard shading flickers.
            ratio *= ratio
            if index <= 1:
                ratio *= ratio
            if index == 0:
                ratio *= ratio
                # No overshoot where the two agree, and never all the way to white.
                goal = difference + minimum(minimum(abs(difference), white - second) * 0.5, rule.overshoot)
                goal += (abs(difference) - difference) * brighter
                store(maps, (lifts + column,), maximum(goal - fused, 0) * warmth * rule.strength)
            weight = 1 / (ratio + 1)
            store(maps, (weights + column,), weight)
            store(maps, (rests + column,), fused - weight * difference)
        seal(maps, weights, level[1])
        seal(maps, rests, level[1])
        if index == 0:
            seal(maps, lifts, level[1])


def new_past(shape: tuple[int, int], pixel: np.dtype) -> np.ndarray:
    """Room for the last frame of both planes and of the result, a vector of each in turn."""
    return aligned_zeros((shape[0], 3 * (shape[1] + -shape[1] % SPAN)), pixel)


@part
def _steadied(wanted: Vector, shown: Vector, allowed: Vector, hold: Vector, drift: int) -> Vector:
    """`wanted`, pulled by at most `hold` to within `allowed` of `shown`. All are unsigned.

    The pull gives way by `drift`, but not its last step: on a still scene that would only chase the noise.
    """
    higher = maximum(wanted, shown)
    rise, fall = maximum(higher - shown, allowed) - allowed, maximum(higher - wanted, allowed) - allowed
    hold = minimum(hold, maximum(rise + fall, 2 * drift) - drift)
    return wanted - minimum(rise, hold) + minimum(fall, hold)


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
    one = 1 if out.itemsize == 1 else 256
    wide = lines.dtype
    pixel = out.dtype
    hold = rule.hold * one if age > 1 else 0
    drift = 0 if age % _DRIFT_PERIOD else one
    rounding = one if rule.black else 0  # a step in video levels may show as one grey level or as two
    for below in range(start - 1, stop + 1):
        rests = place(level, REST, below)
        inside = min(max(below, 0), level[0] - 1)
        for column in range(0, level[1], SIMD_WIDTH):
            lift = blurred(maps, level, LIFT, inside, column)
            store(cells, (SIMD_WIDTH + column,), load(maps, (rests + column,), SIMD_WIDTH) + lift)
        seal(cells, SIMD_WIDTH, level[1])
        stretch(cells, SIMD_WIDTH, level[1], lines, _REST_LINES, below)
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
                value = changed(a, change, rule.black, rule.white, wide, pixel)
                apart = distance(a, b)
                if rule.brighter:  # no further over the brighter than they are apart, so shared black gets no haze
                    value = minimum(value, maximum(a, b)) + minimum(
                        maximum(value, maximum(a, b)) - maximum(a, b), apart
                    )
                old_a = (row, 3 * column)
                old_b = (row, 3 * column + SPAN)
                shown = (row, 3 * column + 2 * SPAN)
                seen = maximum(distance(a, load(past, old_a, SPAN)), distance(b, load(past, old_b, SPAN)))
                allowed = maximum(seen, rounding) - rounding
                value = _steadied(value, load(past, shown, SPAN), allowed, minimum(apart, hold), drift)
                store(past, old_a, a)
                store(past, old_b, b)
                store(past, shown, value)
                store_within(out, (row, column), value)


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
        elif job == SURVEY:
            survey(maps, below, level, step, white_level(rule), notes, scene)
        elif job == DECIDE:
            decide(maps, levels, index, rule, scene, start, stop)
        else:
            compose(first, second, out, past, lines, cells, ahead, maps, level, rule, int(scene[AGE]), start, stop)
        tasks.finish(progress)
