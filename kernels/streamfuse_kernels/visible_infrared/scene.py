"""Statistics of the whole scene, followed over time: its levels, whether it is night, and whether it is a new scene."""

from typing import NamedTuple

import numpy as np

from ..tasks import part, subroutine
from .tiles import (
    COVERAGE,
    DISTINCT,
    FIRST_FREE_PLANE,
    INFRARED,
    INFRARED_ACTIVITY,
    MARGIN,
    PEAK,
    VISIBLE,
    VISIBLE_ACTIVITY,
    Grid,
    scalar_ramp,
)

STATISTICS = 12
"""The numbers of the float32 `scene`."""
(
    VISIBLE_MEDIAN,
    COLDEST,
    LOWER_QUARTILE,
    INFRARED_MEDIAN,
    UPPER_QUARTILE,
    HOTTEST,
    DETAIL,  # the mean visible activity
    HOTTEST_LATELY,  # for what moves the whole picture, which must not pump as people come and go
    NIGHT,  # from 0 to 1
    HAZE,  # the same, and only of use by night: the visible picture has light, but fewer shapes than the infrared
    SEEN,  # the share of the picture in the infrared view
    AGE,  # the scene's frames, and 0 before the first
) = range(STATISTICS)

_PREVIOUS = FIRST_FREE_PLANE  # two planes of tiles: the last frame's VISIBLE and INFRARED
FIRST_OBJECT_PLANE = _PREVIOUS + 2

_LEVELS = 256
_CUT = 20.0  # mean change of a source, in grey levels, from which it may show another scene
_FOLLOW = 0.05  # of the way to the frame's own levels, each frame
_ATTACK = 0.015  # the same for HOTTEST_LATELY, upwards and downwards
_RELEASE = 0.001
# The largest steps of NIGHT in a frame. Headlights pass in a second or two, so light must last to count as day.
_DUSK_STEP = 0.02
_DAWN_STEP = 0.002
_HAZE_STEP = 0.002  # either way


class Scene(NamedTuple):
    statistics: np.ndarray
    histogram: np.ndarray


def new_scene() -> Scene:
    return Scene(np.zeros(STATISTICS, np.float32), np.zeros(_LEVELS, np.float32))


@part
def _weight(tiles: np.ndarray, row: int, column: int) -> float:
    """Of a tile in the statistics. It is never 0, so that they are defined while the infrared source is lost."""
    return tiles[DISTINCT, row, column] * tiles[COVERAGE, row, column] + np.float32(1e-3)


@subroutine
def _count(tiles: np.ndarray, grid: Grid, plane: int, warmest: float, histogram: np.ndarray) -> float:
    """Make the histogram of the tiles that the infrared source sees, up to its level `warmest`; give its total."""
    for level in range(_LEVELS):
        histogram[level] = 0
    limit = np.float32(warmest + 2)
    for row in range(grid.rows):
        for column in range(MARGIN, MARGIN + grid.columns):
            cold = min(max(limit - tiles[INFRARED, row, column], np.float32(0)), np.float32(1))
            level = min(max(int(tiles[plane, row, column] + np.float32(0.5)), 0), _LEVELS - 1)
            histogram[level] += _weight(tiles, row, column) * cold
    total = 0.0
    for level in range(_LEVELS):
        total += histogram[level]
    return total


@subroutine
def _quantile(histogram: np.ndarray, rank: float) -> float:
    for level in range(_LEVELS):
        if rank < histogram[level]:
            return level - 0.5 + rank / histogram[level]
        rank -= histogram[level]
    return 0.0


@subroutine
def _change(tiles: np.ndarray, grid: Grid, plane: int) -> tuple[float, bool]:
    """A plane's mean change since the last call, and whether its gradients have mostly kept their signs."""
    change = np.float32(0)
    kept = turned = 0
    previous = _PREVIOUS + plane
    for row in range(grid.rows):
        last = last_before = np.float32(0)
        for column in range(MARGIN, MARGIN + grid.columns):
            level = tiles[plane, row, column]
            before = tiles[previous, row, column]
            tiles[previous, row, column] = level
            change += abs(level - before)
            product = (level - last) * (before - last_before)
            kept += product > 0
            turned += product < 0
            last = level
            last_before = before
    return np.float64(change) / (grid.rows * grid.columns), kept > 2 * turned


@part
def _means(tiles: np.ndarray, grid: Grid) -> tuple[float, float, float]:
    """Of the visible and the infrared activity, and of the coverage."""
    covered = seen = visible = infrared = np.float32(0)
    for row in range(grid.rows):
        for column in range(MARGIN, MARGIN + grid.columns):
            weight = _weight(tiles, row, column)
            seen += weight
            covered += tiles[COVERAGE, row, column]
            visible += weight * tiles[VISIBLE_ACTIVITY, row, column]
            infrared += weight * tiles[INFRARED_ACTIVITY, row, column]
    return np.float64(visible / seen), np.float64(infrared / seen), np.float64(covered) / (grid.rows * grid.columns)


@part
def _dark_sky(tiles: np.ndarray, grid: Grid, median: float, infrared_median: float) -> float:
    """The share of the picture's top quarter that is both colder and darker than the scene."""
    rows = -(-grid.rows // 4)
    usual = min(median, 180.0)
    total = 0.0
    for row in range(rows):
        for column in range(MARGIN, MARGIN + grid.columns):
            cold = scalar_ramp(infrared_median - tiles[INFRARED, row, column], 0.0, 10.0)
            dark = scalar_ramp(usual - tiles[VISIBLE, row, column], 5.0, 25.0)
            total += cold * dark * tiles[DISTINCT, row, column] * tiles[COVERAGE, row, column]
    return total / (rows * grid.columns)


@part
def _night(median: float, brightest: float, sky: float, dark_sky: float, detail: float, ratio: float) -> float:
    """It is day if the picture is bright and not washed out by smoke, or if it is fairly bright and rich in detail.

    A dim picture is day too if it is crisp and evenly lit, because light at night comes from lamps. A bright one is
    night if it is the haze of lamps under a dark sky. `ratio` is that of the visible `detail` to the infrared.
    """
    crisp = scalar_ramp(detail, 17.0, 25.0)
    bright = scalar_ramp((median + sky) / 2, 134.0, 170.0) * scalar_ramp(ratio, 0.2, 0.35)
    detailed = max(scalar_ramp(ratio, 0.9, 1.5), crisp) * scalar_ramp(median, 66.0, 86.0)
    lamps = scalar_ramp(brightest / (median + 1), 2.5, 3.1)
    even = (1 - lamps) * scalar_ramp(detail / (median + 1), 0.16, 0.22) * scalar_ramp(median, 40.0, 60.0)
    lamplit = scalar_ramp(dark_sky, 0.42, 0.6) * scalar_ramp(brightest, 230.0, 245.0) * (1 - crisp)
    return scalar_ramp(lamplit + (1 - lamplit) * (1 - bright) * (1 - max(detailed, even)), 0.3, 0.75)


@subroutine
def update_scene(tiles: np.ndarray, grid: Grid, scene: Scene, fading: bool) -> None:
    """Move the statistics towards this frame's: all the way after a cut, or while a source is `fading` in or out."""
    statistics, histogram = scene
    visible_change, only_relit = _change(tiles, grid, VISIBLE)
    cut = (visible_change > _CUT and not only_relit) | (_change(tiles, grid, INFRARED)[0] > _CUT)
    statistics[AGE] = 1 if cut else statistics[AGE] % 2**20 + 1
    at_once = fading or statistics[AGE] == 1

    total = _count(tiles, grid, INFRARED, np.inf, histogram)
    coldest = _quantile(histogram, 0.01 * total)
    lower = _quantile(histogram, 0.25 * total)
    middle = _quantile(histogram, 0.5 * total)
    upper = _quantile(histogram, 0.75 * total)
    hottest = _quantile(histogram, 0.995 * _count(tiles, grid, PEAK, np.inf, histogram))
    total = _count(tiles, grid, VISIBLE, np.inf, histogram)
    median = _quantile(histogram, 0.5 * total)
    brightest = _quantile(histogram, 0.995 * total)
    # Outdoors the coldest quarter is mostly sky, which tells day from night even when the exposure hides it.
    sky = _quantile(histogram, 0.5 * _count(tiles, grid, VISIBLE, lower, histogram))
    detail, infrared_detail, statistics[SEEN] = _means(tiles, grid)
    ratio = (detail + 1) / (infrared_detail + 1)
    night = _night(median, brightest, sky, _dark_sky(tiles, grid, median, middle), detail, ratio)
    haze = scalar_ramp(median, 18.0, 28.0) * (1 - scalar_ramp(ratio, 1.0, 1.5))
    haze *= 1 - scalar_ramp(sky, 160.0, 190.0)  # a sky at dusk is the visible one

    for index, level in enumerate((median, coldest, lower, middle, upper, hottest, detail)):
        statistics[index] = level if at_once else statistics[index] + _FOLLOW * (level - statistics[index])
    rise = hottest - statistics[HOTTEST_LATELY]
    lately = statistics[HOTTEST_LATELY] + rise * (_ATTACK if rise > 0 else _RELEASE)
    statistics[HOTTEST_LATELY] = hottest if at_once else lately
    step = min(max(_FOLLOW * (night - statistics[NIGHT]), -_DAWN_STEP), _DUSK_STEP)
    statistics[NIGHT] = night if at_once else statistics[NIGHT] + step
    step = min(max(_FOLLOW * (haze - statistics[HAZE]), -_HAZE_STEP), _HAZE_STEP)
    statistics[HAZE] = haze if at_once else statistics[HAZE] + step
