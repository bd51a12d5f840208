"""What the tiles show: warm objects and figures, the sky, lamps, and where the visible source is blind.

Steps on single tiles alternate with filters. Those within one group of `FILTERS` do not depend on each other.
"""

import numpy as np

from ..pyramid.layout import SIMD_WIDTH
from ..simd import Vector, maximum, minimum
from ..tasks import part, subroutine
from .look import Look, levels_of
from .scene import FIRST_OBJECT_PLANE, INFRARED_MEDIAN, LOWER_QUARTILE, UPPER_QUARTILE, VISIBLE_MEDIAN
from .tiles import (
    COVERAGE,
    DISTINCT,
    INFRARED,
    INFRARED_ACTIVITY,
    PEAK,
    VISIBLE,
    VISIBLE_ACTIVITY,
    Filter,
    Grid,
    get,
    put,
    ramp,
    repeat_edges,
    scalar_ramp,
)

FIRST_GAIN_PLANE = FIRST_OBJECT_PLANE + 30
(
    BACKGROUND,  # the infrared level under warm objects
    BESIDE,  # the same from side to side only: a road is warmer than the sky, but is no object
    _BESIDE_FIGURE,
    UNLIT,  # the visible level under lamps
    VISIBLE_MEAN,
    INFRARED_MEAN,
    _VISIBLE_DETAIL,
    _INFRARED_DETAIL,
    VISIBLE_WIDE_DETAIL,
    INFRARED_WIDE_DETAIL,
    SURROUND,  # the visible level around warm objects
    _SURROUND_WEIGHT,
    _COVARIANCE,  # of the heat of objects and their darkness
    _VARIANCE,
    FIGURE,  # a warm object as narrow as a distant person
    HIDDEN_FIGURE,
    _FIGURE_COVARIANCE,
    _FIGURE_VARIANCE,
    SKY,
    BLIND,  # glare or smoke hides what the infrared source sees
    NEAR_BLIND,
    DARK,  # an object that the visible picture shows dark
    ALLOWED,  # a target may be drawn here
    TARGET_BACKGROUND,
    CONTRAST,
    NEAR_TARGET,
    DAZZLED,  # a light hides something warm
    HEADROOM,  # for targets
    BLIND_HEADROOM,  # for what glare or smoke hides
    WELL_INSIDE,  # the infrared view: dimming that stopped at its edge would outline it
) = range(FIRST_OBJECT_PLANE, FIRST_GAIN_PLANE)

_OBJECT_RADIUS = 6  # tiles: what is wider than a third of the picture's height is background
_LAMP_RADIUS = 4  # a wider light is glare
_MAX_HEADROOM = 182.0  # grey levels: more would draw a dark cloud that follows a figure through smoke

FILTERS = (
    (
        Filter(INFRARED, BACKGROUND, erode=_OBJECT_RADIUS, dilate=_OBJECT_RADIUS, blur=2),
        Filter(INFRARED, BESIDE, erode=_OBJECT_RADIUS, dilate=_OBJECT_RADIUS, blur=2, along_rows=True),
        Filter(INFRARED, _BESIDE_FIGURE, erode=2, dilate=2, along_rows=True),
        Filter(INFRARED, INFRARED_MEAN, blur=2),
        Filter(VISIBLE, VISIBLE_MEAN, blur=2),
        Filter(VISIBLE_ACTIVITY, _VISIBLE_DETAIL, blur=2),
        Filter(INFRARED_ACTIVITY, _INFRARED_DETAIL, blur=2),
    ),
    (
        Filter(SKY, SKY, dilate=1),
        Filter(SURROUND, SURROUND, blur=4),
        Filter(_SURROUND_WEIGHT, _SURROUND_WEIGHT, blur=4),
        Filter(COVERAGE, WELL_INSIDE, erode=2, blur=5),
        Filter(FIGURE, FIGURE, dilate=1, blur=2),
        Filter(_FIGURE_COVARIANCE, _FIGURE_COVARIANCE, blur=2),
        Filter(_FIGURE_VARIANCE, _FIGURE_VARIANCE, blur=2),
    ),
    (
        Filter(SKY, SKY, dilate=1, blur=2),
        Filter(_COVARIANCE, _COVARIANCE, blur=2),
        Filter(_VARIANCE, _VARIANCE, blur=2),
        Filter(_VISIBLE_DETAIL, VISIBLE_WIDE_DETAIL, blur=4),
        Filter(_INFRARED_DETAIL, INFRARED_WIDE_DETAIL, blur=4),
    ),
    (
        Filter(HEADROOM, HEADROOM, dilate=7, blur=9),
        Filter(CONTRAST, CONTRAST, dilate=1, blur=2),
        Filter(NEAR_TARGET, NEAR_TARGET, dilate=2, blur=2),
        Filter(DAZZLED, DAZZLED, dilate=2, blur=2),
        Filter(BLIND, NEAR_BLIND, dilate=6, blur=2),
        Filter(BLIND_HEADROOM, BLIND_HEADROOM, dilate=9, blur=9),
        Filter(VISIBLE, UNLIT, erode=_LAMP_RADIUS, dilate=_LAMP_RADIUS, blur=2),
    ),
)
"""Before `find_objects`, before `compare_objects`, before `choose_polarity`, and after it."""


@part
def detail_ratio(tiles: np.ndarray, row: int, column: int) -> Vector:
    """Of the infrared source to the visible one."""
    return (get(tiles, _INFRARED_DETAIL, row, column) + 0.5) / (get(tiles, _VISIBLE_DETAIL, row, column) + 0.5)


@subroutine
def find_objects(tiles: np.ndarray, grid: Grid, scene: np.ndarray, start: int, stop: int) -> None:
    """Warm objects, figures, and what is bright and cold enough to be sky."""
    mild = (scene[LOWER_QUARTILE] + scene[UPPER_QUARTILE]) / 2
    for row in range(start, stop):
        for column in range(0, grid.columns, SIMD_WIDTH):
            visible = get(tiles, VISIBLE, row, column)
            infrared = get(tiles, INFRARED, row, column)
            top_hat = maximum(infrared - get(tiles, BACKGROUND, row, column), 0)
            weight = 1 / (top_hat * top_hat * (1 / 1600) + 1)
            put(tiles, _SURROUND_WEIGHT, row, column, weight)
            put(tiles, SURROUND, row, column, visible * weight)

            narrow = infrared - get(tiles, _BESIDE_FIGURE, row, column)
            whole = narrow / (maximum(infrared - get(tiles, BESIDE, row, column), 0) + 1)  # not a car's warm wheel
            warmer = maximum(infrared - get(tiles, INFRARED_MEAN, row, column), 0)
            put(tiles, FIGURE, row, column, ramp(narrow, 20.0, 55.0) * ramp(whole, 0.55, 0.85))
            put(tiles, _FIGURE_COVARIANCE, row, column, warmer * (get(tiles, VISIBLE_MEAN, row, column) - visible))
            put(tiles, _FIGURE_VARIANCE, row, column, warmer * warmer)
            put(tiles, SKY, row, column, ramp(mild - infrared, 2.0, 10.0) * ramp(visible, 150.0, 190.0))


@subroutine
def compare_objects(tiles: np.ndarray, grid: Grid, start: int, stop: int) -> None:
    """How much darker than their surround the warm objects are."""
    for row in range(start, stop):
        for column in range(0, grid.columns, SIMD_WIDTH):
            surround = get(tiles, SURROUND, row, column) / maximum(get(tiles, _SURROUND_WEIGHT, row, column), 1e-3)
            top_hat = maximum(get(tiles, INFRARED, row, column) - get(tiles, BACKGROUND, row, column), 0)
            put(tiles, SURROUND, row, column, surround)
            put(tiles, _COVARIANCE, row, column, top_hat * (surround - get(tiles, VISIBLE, row, column)))
            put(tiles, _VARIANCE, row, column, top_hat * top_hat)


@subroutine
def connect_sky(tiles: np.ndarray, grid: Grid) -> None:
    """Sky is as blank as glare, but it reaches the top of the picture."""
    for row in range(1, grid.rows):
        repeat_edges(tiles[SKY], row - 1, row, grid.columns)
        for column in range(0, grid.columns, SIMD_WIDTH):
            above = get(tiles, SKY, row - 1, column - 2)
            for step in range(-1, 3):
                above = maximum(above, get(tiles, SKY, row - 1, column + step))
            put(tiles, SKY, row, column, minimum(get(tiles, SKY, row, column), above))


@subroutine
def choose_polarity(tiles: np.ndarray, grid: Grid, scene: np.ndarray, look: Look, start: int, stop: int) -> None:
    """Where the visible source is blind, which objects stay dark, and the headroom that the others need."""
    night, spread, prominence, faint, strong = levels_of(scene, look)
    median = scene[INFRARED_MEDIAN]
    # On bright ground a dark figure shows better than a white one. One that is all the heat there is gets more leeway.
    bright = 100 + 40 * scalar_ramp(prominence, 6.0, 10.0)
    sunny = 1 - scalar_ramp(prominence, 5.0, 7.0)  # so much is warm that heat alone is no news
    usual = min(np.float64(scene[VISIBLE_MEDIAN]), 180.0)
    for row in range(start, stop):
        for column in range(0, grid.columns, SIMD_WIDTH):
            distinct = get(tiles, DISTINCT, row, column) * get(tiles, COVERAGE, row, column)
            peak = get(tiles, PEAK, row, column)
            mean = get(tiles, VISIBLE_MEAN, row, column)
            surround = get(tiles, SURROUND, row, column)
            ratio = detail_ratio(tiles, row, column)
            target = ramp(peak, faint, strong)
            glare = ramp(mean, 200.0, 250.0)
            empty_sky = get(tiles, SKY, row, column) * (1 - ramp(peak, median + 0.6 * spread, median + 1.2 * spread))
            # An even road is blank too, but by day smoke and glare are lighter than the scene.
            veiled = maximum(maximum(ramp(mean - usual, 10.0, 45.0), target), night)
            blind = ramp(ratio * (glare * 2 + 1), 3.5, 9.0) * veiled * (1 - empty_sky) * distinct

            slope = get(tiles, _COVARIANCE, row, column) / (get(tiles, _VARIANCE, row, column) + 30)
            dark = ramp(slope + ramp(surround, 120.0, 170.0) * look.tuning.dark_bias, 0.0, 0.08)
            stays_dark = ramp(slope, 0.0, 0.1) * ramp(surround, bright, bright + 25)
            shown = maximum(1 - ramp(ratio, 1.5, 3.0), ramp(slope, 0.15, 0.3)) * sunny
            allowed = (1 - maximum(stays_dark, shown) * (1 - blind) * (1 - night)) * distinct * min(look.warmth, 1.0)
            target *= allowed
            # An object too large for the opening is still a target, if it is far warmer than the scene.
            background = minimum(get(tiles, BACKGROUND, row, column), median + 1.5 * spread)
            contrast = maximum(peak - background, 0)
            hidden = blind * ramp(contrast + glare * 25, 40.0, 60.0) * (contrast * 0.9 + glare * 30 + 15)
            near = get(tiles, _FIGURE_COVARIANCE, row, column) / (get(tiles, _FIGURE_VARIANCE, row, column) + 10)
            # A wide light gives way to anything warm, and a small one only to a target that is not the lamp itself.
            dazzled = ramp(peak - get(tiles, BESIDE, row, column), 10.0, 25.0) * ramp(mean, 170.0, 220.0)
            small = ramp(get(tiles, VISIBLE, row, column), 190.0, 240.0) * ramp(near, -1.5, -0.7)
            dazzled = maximum(dazzled, target * small)
            # A figure is hidden if the visible picture does not follow its heat, from near by or from further off.
            figure = get(tiles, FIGURE, row, column) * (1 - ramp(maximum(abs(near), slope * 1.3), 0.22, 0.57))
            put(tiles, HIDDEN_FIGURE, row, column, figure * (1 - blind))
            put(tiles, BLIND, row, column, blind)
            put(tiles, DARK, row, column, dark * (1 - blind) * (1 - ramp(ratio, 2.0, 4.0)))
            put(tiles, ALLOWED, row, column, allowed)
            put(tiles, TARGET_BACKGROUND, row, column, background)
            put(tiles, CONTRAST, row, column, contrast)
            put(tiles, NEAR_TARGET, row, column, target * ramp(contrast, 20.0, 40.0))
            put(tiles, DAZZLED, row, column, dazzled)
            put(tiles, HEADROOM, row, column, minimum(target * contrast * 0.82, _MAX_HEADROOM))
            put(tiles, BLIND_HEADROOM, row, column, minimum(hidden, _MAX_HEADROOM))
