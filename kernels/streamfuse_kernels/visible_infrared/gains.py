"""The gains of both sources, first for tiles and then for cells.

Three pictures are mixed, each of the form `a * visible + b * infrared + c`:

- The base. By day it is the visible picture. By night it is the infrared one, with what the visible one adds.
- By day, warm objects: what stands above the infrared background, a morphological opening. They are added where the
  visible picture hides them, and subtracted where it shows them dark, so that a dark coat keeps its polarity.
- Targets, which stand far above the scene: drawn whole from the infrared picture, on the base's local level.

Where a target would not fit under white, the bright parts of the base around it are compressed to make headroom.
"""

from typing import NamedTuple

import numpy as np

from ..pyramid.layout import SIMD_WIDTH, Level, pad_row, place
from ..pyramid.resample import blurred
from ..simd import Vector, aligned_zeros, load, lowest, maximum, minimum, store
from ..tasks import part
from .scene import (
    COLDEST,
    DETAIL,
    FIRST_GAIN_PLANE,
    HOTTEST,
    INFRARED_MEDIAN,
    LOWER_QUARTILE,
    NIGHT,
    UPPER_QUARTILE,
    VISIBLE_MEDIAN,
)
from .tiles import (
    COVERAGE,
    DISTINCT,
    INFRARED,
    INFRARED_ACTIVITY,
    MARGIN,
    PEAK,
    VISIBLE,
    VISIBLE_ACTIVITY,
    Grid,
    blur,
    dilate,
    get,
    put,
    ramp,
    repeat_edges,
    scalar_ramp,
)

# Planes of tiles. The first FIELDS of them are interpolated to the cells.
FIELDS = 12
TILE_PLANES = FIRST_GAIN_PLANE + FIELDS + 20
(
    _BASE_VISIBLE,
    _BASE_INFRARED,
    _BASE_OFFSET,
    _WARM_VISIBLE,
    _WARM_INFRARED,
    _WARM_OFFSET,
    _TARGET_INFRARED,
    _TARGET_OFFSET,
    _TARGET_ALLOWED,
    _BACKGROUND,
    _TARGET_BACKGROUND,
    _ISOLATION,
    _VISIBLE_MEAN,
    _INFRARED_MEAN,
    _VISIBLE_DETAIL,
    _INFRARED_DETAIL,
    _VISIBLE_WIDE_DETAIL,
    _INFRARED_WIDE_DETAIL,
    _SURROUND,
    _SURROUND_WEIGHT,
    _SKY,
    _COVARIANCE,
    _VARIANCE,
    _DARK,
    _BLIND,
    _NEAR_BLIND,
    _HEADROOM,
    _CONTRAST,
    _TOP_HAT,
    _FIGURE,
    _FIGURE_COVARIANCE,
    _FIGURE_VARIANCE,
) = range(FIRST_GAIN_PLANE, TILE_PLANES)

CELL_PLANES = 7
VISIBLE_GAIN, INFRARED_GAIN, OFFSET = range(INFRARED_ACTIVITY + 1, CELL_PLANES)
"""Planes of cells. A pixel is visible + VISIBLE_GAIN * visible + INFRARED_GAIN * infrared + OFFSET."""

TARGET_WHITE = 242.0
"""The level that a target's warmest cell may reach."""
_OBJECT_RADIUS = 6  # tiles: what is wider than a third of the picture's height is background
_MIN_SPREAD = 12.0  # grey levels between the quartiles: in an even scene, noise makes no target
_TARGET_SCORE = 1.8  # interquartile ranges over the median, from which a cell starts to count as a target
_NIGHT_SHADING = 0.35  # the gain of the visible picture's broad shading by night: pools of light, and glare
_MIN_WARMTH = 4.0  # grey levels over the background
_MAX_HEADROOM = 182.0  # grey levels: more would draw a dark cloud that follows a figure through smoke
_STEP = 8  # cells that are interpolated at once
_FLAT = 0.2  # activity, in grey levels a pixel, that counts as none


class Tuning(NamedTuple):
    """Fitted against a person detector by `benchmarks/people/fit.py`, then moved towards more infrared by night."""

    night_parity: float = 0.7
    """By night, the ratio of infrared to visible detail at which each source gives half of its shapes."""
    night_visible: float = 0.05
    """By night, the share of the visible shapes that stays however rich the infrared picture is."""
    night_infrared: float = 0.4
    """The same for the infrared shapes."""
    night_targets: float = 0.75
    """By night, how far any warm object counts as a target."""
    isolation: float = 1.0
    """By night, how much of the visible picture's clutter is removed around a target."""
    hidden_gain: float = 0.35
    hidden_parity: float = 4.7
    """By day, the ratio of infrared to visible detail at which a warm object counts as half hidden."""
    dark_gain: float = 0.4
    """By day, how much of its infrared contrast is taken off an object that is darker than its surround."""
    dark_bias: float = 0.05
    """On bright ground, how much lighter than its surround an object may be, per level of heat, to count as dark."""
    light_figure: float = 0.74
    dark_figure: float = 0.45
    """By day, the gains of a small hidden figure on dark and on light ground."""
    warm_sharpening: float = 0.2
    """By day, the visible contrast that a warm object gains."""
    warm_contrast: float = 74.0
    """The levels over its background from which an object is wholly warm."""
    target_growth: float = 3.2
    """How far a target's mask reaches past its outline."""
    fine_infrared: float = 1.52
    """The gain of the finest infrared detail."""
    fine_favour: float = 2.0
    """How much the finest infrared detail counts against the visible."""
    fine_visible: float = 1.0
    """Where the finest visible detail is the stronger, how much of it is restored."""
    visible_rejection: float = 1.0
    """Where the finest visible detail is the weaker, how much of it is dropped."""
    infrared_rejection: float = 0.45
    """The same for the infrared."""


class Look(NamedTuple):
    """The user's parameters, and the constants."""

    warmth: float
    balance: float
    tuning: Tuning


@part
def _dominance(ratio: Vector, parity: float) -> Vector:
    """From 0 to 1 as the ratio grows, and a half at `parity`."""
    return ratio * ratio / (ratio * ratio + parity * parity)


@part
def _spread(scene: np.ndarray) -> float:
    return max(scene[UPPER_QUARTILE] - scene[LOWER_QUARTILE], _MIN_SPREAD)


@part
def _prominence(scene: np.ndarray) -> float:
    """How far the hottest parts stand above the scene, in interquartile ranges."""
    return (scene[HOTTEST] - scene[INFRARED_MEDIAN]) / _spread(scene)


@part
def _night(scene: np.ndarray, look: Look) -> float:
    """A balance over a half asks for the night picture by day too."""
    return max(scene[NIGHT], 2 * look.balance - 1)


@part
def _target_levels(scene: np.ndarray, look: Look) -> tuple[float, float]:
    """The infrared levels from which a cell starts to be a target, and is wholly one."""
    lenience = 0.7 * _night(scene, look)  # by night no sun warms the background
    start = scene[INFRARED_MEDIAN] + (_TARGET_SCORE - lenience) * _spread(scene)
    return start, start + (2 - lenience) * _spread(scene)


@part
def _detail_ratio(tiles: np.ndarray, row: int, column: int) -> Vector:
    return (get(tiles, _INFRARED_DETAIL, row, column) + 0.5) / (get(tiles, _VISIBLE_DETAIL, row, column) + 0.5)


@part
def _find_objects(tiles: np.ndarray, grid: Grid) -> None:
    """The infrared background, the visible level around warm objects, and how both sources vary on them."""
    dilate(tiles, grid, INFRARED, _BACKGROUND, _OBJECT_RADIUS, -1.0)
    dilate(tiles, grid, _BACKGROUND, _BACKGROUND, _OBJECT_RADIUS, 1.0)
    blur(tiles, grid, _BACKGROUND, _BACKGROUND, 2)
    blur(tiles, grid, VISIBLE, _VISIBLE_MEAN, 2)
    blur(tiles, grid, INFRARED, _INFRARED_MEAN, 2)
    blur(tiles, grid, VISIBLE_ACTIVITY, _VISIBLE_DETAIL, 2)
    blur(tiles, grid, INFRARED_ACTIVITY, _INFRARED_DETAIL, 2)
    blur(tiles, grid, _VISIBLE_DETAIL, _VISIBLE_WIDE_DETAIL, 4)
    blur(tiles, grid, _INFRARED_DETAIL, _INFRARED_WIDE_DETAIL, 4)
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            top_hat = maximum(get(tiles, INFRARED, row, column) - get(tiles, _BACKGROUND, row, column), 0)
            weight = 1 / (top_hat * top_hat * (1 / 40**2) + 1)
            put(tiles, _TOP_HAT, row, column, top_hat)
            put(tiles, _SURROUND_WEIGHT, row, column, weight)
            put(tiles, _SURROUND, row, column, get(tiles, VISIBLE, row, column) * weight)
    blur(tiles, grid, _SURROUND, _SURROUND, 4)
    blur(tiles, grid, _SURROUND_WEIGHT, _SURROUND_WEIGHT, 4)
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            surround = get(tiles, _SURROUND, row, column) / maximum(get(tiles, _SURROUND_WEIGHT, row, column), 1e-3)
            top_hat = get(tiles, _TOP_HAT, row, column)
            put(tiles, _SURROUND, row, column, surround)
            put(tiles, _COVARIANCE, row, column, top_hat * (surround - get(tiles, VISIBLE, row, column)))
            put(tiles, _VARIANCE, row, column, top_hat * top_hat)
    blur(tiles, grid, _COVARIANCE, _COVARIANCE, 2)
    blur(tiles, grid, _VARIANCE, _VARIANCE, 2)


@part
def _find_figures(tiles: np.ndarray, grid: Grid) -> None:
    """Warm objects as narrow as a distant person, and how both sources vary on them."""
    dilate(tiles, grid, INFRARED, _FIGURE, 2, -1.0)
    dilate(tiles, grid, _FIGURE, _FIGURE, 2, 1.0)
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            infrared = get(tiles, INFRARED, row, column)
            warmer = maximum(infrared - get(tiles, _INFRARED_MEAN, row, column), 0)
            darker = get(tiles, _VISIBLE_MEAN, row, column) - get(tiles, VISIBLE, row, column)
            top_hat = infrared - get(tiles, _FIGURE, row, column)
            whole = ramp(top_hat / (get(tiles, _TOP_HAT, row, column) + 1), 0.55, 0.85)  # not a car's warm wheel
            put(tiles, _FIGURE, row, column, ramp(top_hat, 20, 55) * whole)
            put(tiles, _FIGURE_COVARIANCE, row, column, warmer * darker)
            put(tiles, _FIGURE_VARIANCE, row, column, warmer * warmer)
    dilate(tiles, grid, _FIGURE, _FIGURE, 1, 1.0)
    for plane in (_FIGURE, _FIGURE_COVARIANCE, _FIGURE_VARIANCE):
        blur(tiles, grid, plane, plane, 2)


@part
def _find_sky(tiles: np.ndarray, grid: Grid, scene: np.ndarray) -> None:
    """Sky is as blank as glare, but it is cold and reaches the top of the picture."""
    mild = (scene[LOWER_QUARTILE] + scene[UPPER_QUARTILE]) / 2
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            cold = ramp(mild - get(tiles, INFRARED, row, column), 2, 10)
            put(tiles, _SKY, row, column, cold * ramp(get(tiles, VISIBLE, row, column), 150, 190))
    dilate(tiles, grid, _SKY, _SKY, 1, 1.0)
    for row in range(1, grid.rows):
        repeat_edges(tiles, _SKY, row - 1, grid.columns)
        for column in range(0, grid.columns, SIMD_WIDTH):
            above = get(tiles, _SKY, row - 1, column)
            for step in range(-2, 3):
                above = maximum(above, get(tiles, _SKY, row - 1, column + step))
            put(tiles, _SKY, row, column, minimum(get(tiles, _SKY, row, column), above))
    dilate(tiles, grid, _SKY, _SKY, 1, 1.0)
    blur(tiles, grid, _SKY, _SKY, 2)


@part
def _choose_polarity(tiles: np.ndarray, grid: Grid, scene: np.ndarray, look: Look) -> None:
    """Where the visible source is blind, which objects stay dark, and the headroom that the others need."""
    median = scene[INFRARED_MEDIAN]
    spread = _spread(scene)
    day = 1 - _night(scene, look)
    faint, strong = _target_levels(scene, look)
    # On bright ground a dark figure shows better than a white one. One that is all the heat there is gets more leeway.
    bright = 100 + 40 * scalar_ramp(_prominence(scene), 6, 10)
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            distinct = get(tiles, DISTINCT, row, column) * get(tiles, COVERAGE, row, column)
            peak = get(tiles, PEAK, row, column)
            glare = ramp(get(tiles, _VISIBLE_MEAN, row, column), 200, 250)
            empty_sky = get(tiles, _SKY, row, column) * (1 - ramp(peak, median + 0.6 * spread, median + 1.2 * spread))
            blind = ramp(_detail_ratio(tiles, row, column) * (glare * 2 + 1), 3.5, 9) * (1 - empty_sky) * distinct
            slope = get(tiles, _COVARIANCE, row, column) / (get(tiles, _VARIANCE, row, column) + 30)
            surround = get(tiles, _SURROUND, row, column)
            allowed = 1 - ramp(slope, 0, 0.1) * (1 - blind) * ramp(surround, bright, bright + 25) * day
            dark = ramp(slope + ramp(surround, 120, 170) * look.tuning.dark_bias, 0, 0.08) * (1 - blind)
            allowed *= distinct * min(look.warmth, 1.0)
            # An object too large for the opening is still a target, if it is far warmer than the scene.
            background = minimum(get(tiles, _BACKGROUND, row, column), median + 1.5 * spread)
            contrast = maximum(peak - background, 0)
            target = ramp(peak, faint, strong) * allowed
            hidden = blind * ramp(contrast + glare * 25, 40, 60) * (contrast * 0.9 + 15)
            put(tiles, _BLIND, row, column, blind)
            put(tiles, _DARK, row, column, dark)
            put(tiles, _TARGET_ALLOWED, row, column, allowed)
            put(tiles, _TARGET_BACKGROUND, row, column, background)
            put(tiles, _CONTRAST, row, column, contrast)
            put(tiles, _ISOLATION, row, column, target * ramp(contrast, 20, 40))
            put(tiles, _HEADROOM, row, column, minimum(maximum(target * contrast * 0.82, hidden), _MAX_HEADROOM))
    dilate(tiles, grid, _HEADROOM, _HEADROOM, 7, 1.0)
    blur(tiles, grid, _HEADROOM, _HEADROOM, 9)
    dilate(tiles, grid, _BLIND, _NEAR_BLIND, 2, 1.0)
    blur(tiles, grid, _NEAR_BLIND, _NEAR_BLIND, 2)
    dilate(tiles, grid, _CONTRAST, _CONTRAST, 1, 1.0)
    blur(tiles, grid, _CONTRAST, _CONTRAST, 2)
    dilate(tiles, grid, _ISOLATION, _ISOLATION, 2, 1.0)
    blur(tiles, grid, _ISOLATION, _ISOLATION, 2)


@part
def _mean_coverage(tiles: np.ndarray, grid: Grid) -> float:
    total = 0.0
    for row in range(grid.rows):
        for column in range(grid.columns):
            total += tiles[COVERAGE, row, MARGIN + column]
    return total / (grid.rows * grid.columns)


@part
def _compression(level: Vector, headroom: Vector) -> Vector:
    """The factor that keeps a level `headroom` under white, with a soft knee."""
    width = minimum(headroom * 0.4, 35)
    level = maximum(level, 0)
    over = maximum(level - maximum(255 - headroom - width, 0), 0)
    return 1 - over * over / ((over + width + 1) * (level + 1)) * ramp(headroom, 0, 30)


@part
def tile_gains(tiles: np.ndarray, grid: Grid, scene: np.ndarray, look: Look) -> None:
    """Make the FIELDS from the measured tiles."""
    _find_objects(tiles, grid)
    _find_figures(tiles, grid)
    _find_sky(tiles, grid, scene)
    _choose_polarity(tiles, grid, scene, look)
    tuning = look.tuning
    darkness = _night(scene, look)
    median = scene[INFRARED_MEDIAN]
    stretch = min(max(130 / (scene[HOTTEST] - scene[COLDEST] + 1), 1.0), 1.9)
    night_gain = stretch * (0.7 + 0.3 * look.warmth)
    target_gain = (1 + darkness * (stretch - 1)) * (0.7 + 0.3 * look.warmth)
    # The night's middle grey leaves room for the coldest and the warmest parts.
    middle = scene[VISIBLE_MEDIAN] + look.balance * (median - scene[VISIBLE_MEDIAN])
    middle = min(max(middle, median - scene[COLDEST]), max(TARGET_WHITE - scene[HOTTEST] + median, 0.85 * median))
    pedestal = middle - _NIGHT_SHADING * scene[VISIBLE_MEDIAN]
    # Broad levels that changed only within a narrower view would show it as a box. There, only objects are added.
    whole_view = scalar_ramp(_mean_coverage(tiles, grid), 0.7, 0.85)
    dull = 1 - 0.9 * scalar_ramp(scene[DETAIL], 21, 27)  # a crisp visible picture needs no help with what it shows
    for row in range(grid.rows):
        for column in range(0, grid.columns, SIMD_WIDTH):
            distinct = get(tiles, DISTINCT, row, column)
            sky = get(tiles, _SKY, row, column) * (1 - get(tiles, _NEAR_BLIND, row, column))
            night = distinct * darkness * (1 - sky)  # at dusk, and against the light, the sky stays as it is
            relit = night * whole_view
            distinct *= get(tiles, COVERAGE, row, column)
            night *= get(tiles, COVERAGE, row, column)
            day = distinct * (1 - darkness) * look.warmth
            ratio = _detail_ratio(tiles, row, column)

            headroom = get(tiles, _HEADROOM, row, column) * distinct * (1 - sky)
            headroom = maximum(headroom, relit * max(185 - middle, 0.0))
            mean = get(tiles, _VISIBLE_MEAN, row, column)
            level = mean + relit * (mean * (_NIGHT_SHADING - 1) + pedestal)
            compression = _compression(level, headroom)
            wide_ratio = get(tiles, _INFRARED_WIDE_DETAIL, row, column) + 0.3
            wide_ratio = wide_ratio / (get(tiles, _VISIBLE_WIDE_DETAIL, row, column) + 0.3)
            near_target = get(tiles, _ISOLATION, row, column)
            isolation = near_target * night * tuning.isolation
            dominance = _dominance(wide_ratio * wide_ratio, tuning.night_parity**2)
            visible = (1 - night * dominance * (1 - tuning.night_visible)) * (1 - isolation) * compression
            broad = night * night_gain
            dominance = maximum(maximum(dominance, _dominance(ratio * ratio, tuning.night_parity**2)), isolation)
            infrared = broad * (dominance * (1 - tuning.night_infrared) + tuning.night_infrared)
            put(tiles, _ISOLATION, row, column, isolation)
            reference = broad * get(tiles, _BACKGROUND, row, column)
            reference -= relit * night_gain * (get(tiles, _BACKGROUND, row, column) - median)
            offset = level * compression - visible * mean - reference
            put(tiles, _BASE_VISIBLE, row, column, visible)
            offset += (broad - infrared) * get(tiles, _INFRARED_MEAN, row, column)

            surround = get(tiles, _SURROUND, row, column)
            background = get(tiles, _TARGET_BACKGROUND, row, column)
            ground = (surround + relit * (surround * (_NIGHT_SHADING - 1) + pedestal)) * compression
            ground += broad * background - reference
            fitting = maximum(TARGET_WHITE - ground, 0) / (get(tiles, _CONTRAST, row, column) + 1)
            gain = minimum(fitting, target_gain)
            put(tiles, _TARGET_INFRARED, row, column, gain)
            put(tiles, _TARGET_OFFSET, row, column, ground - gain * background)

            # By day, where glare or smoke leaves the visible picture blank, all the infrared detail is added.
            blind = get(tiles, _BLIND, row, column)
            gain = minimum(day, (1 - darkness) * fitting) * blind
            put(tiles, _BASE_INFRARED, row, column, infrared + gain)
            put(tiles, _BASE_OFFSET, row, column, offset - gain * get(tiles, _BACKGROUND, row, column))

            # A small figure that the visible picture does not show is drawn light on dark ground, and dark on light.
            slope = get(tiles, _FIGURE_COVARIANCE, row, column) / (get(tiles, _FIGURE_VARIANCE, row, column) + 10)
            figure = get(tiles, _FIGURE, row, column) * (1 - ramp(abs(slope), 0.15, 0.5)) * (1 - sky)
            figure *= 1 - blind
            on_light = ramp(minimum(surround, mean + 30), 132, 138)  # steep, because between the two a figure vanishes
            on_light *= 1 - ramp(near_target, 0.02, 0.1)  # a target is drawn light
            dark = get(tiles, _DARK, row, column) * (1 - figure)
            hidden = _dominance(ratio, tuning.hidden_parity) * tuning.hidden_gain
            hidden = hidden * (1 - blind) * (1 - sky * 0.5) * (1 - dark) * (1 - figure)
            hidden += figure * (1 - on_light) * tuning.light_figure
            gain = minimum(day * hidden, (1 - darkness) * fitting)
            gain -= day * (dark * (dull * tuning.dark_gain) + figure * on_light * tuning.dark_figure)
            sharpening = day * (dull * tuning.warm_sharpening)
            put(tiles, _WARM_VISIBLE, row, column, sharpening)
            put(tiles, _WARM_INFRARED, row, column, gain)
            put(
                tiles,
                _WARM_OFFSET,
                row,
                column,
                0 - gain * get(tiles, _BACKGROUND, row, column) - sharpening * surround,
            )


def new_fields(threads: int, grid: Grid) -> np.ndarray:
    """Scratch for each thread: the FIELDS of an even and an odd row of tiles, each as long as a row of cells.

    A last row holds the way from one tile's centre to the next, for the cells between them.
    """
    width = (grid.columns + 1 + SIMD_WIDTH) * grid.side + 2 * SIMD_WIDTH
    fields = aligned_zeros((threads, 2 * FIELDS + 1, width + -width % SIMD_WIDTH), np.float32)
    fields[:, -1] = (np.arange(fields.shape[-1]) + grid.side // 2 + 0.5) / grid.side - 0.5
    return fields


@part
def _stretch_fields(tiles: np.ndarray, grid: Grid, fields: np.ndarray, row: int) -> None:
    """Interpolate a row of tiles along its length. Cells start SIMD_WIDTH tiles into `fields`, which aligns them."""
    inside = min(max(row, 0), grid.rows - 1)
    for field in range(FIELDS):
        line = (row & 1) * FIELDS + field
        # What overhangs a tile is overwritten: by the next tile, or by a later pass with an earlier step.
        for along in range((grid.side - 1) // _STEP * _STEP, -1, -_STEP):
            way = load(fields, (2 * FIELDS, along), _STEP)
            at = (SIMD_WIDTH - 1) * grid.side + grid.side // 2 + along
            left = tiles[FIRST_GAIN_PLANE + field, inside, MARGIN]
            for column in range(grid.columns + 1):
                right = tiles[FIRST_GAIN_PLANE + field, inside, np.uint64(MARGIN + min(column, grid.columns - 1))]
                store(fields, (line, at + column * grid.side), way * (right - left) + left)
                left = right


@part
def _field(fields: np.ndarray, plane: int, position: tuple[int, float]) -> Vector:
    """A field at cells given by their place in `fields`, and their way from the even row of tiles to the odd one."""
    at, way = position
    even = load(fields, (plane - FIRST_GAIN_PLANE, at), SIMD_WIDTH)
    return even + (load(fields, (FIELDS + plane - FIRST_GAIN_PLANE, at), SIMD_WIDTH) - even) * way


@part
def cell_gains(
    maps: np.ndarray,
    level: Level,
    tiles: np.ndarray,
    grid: Grid,
    fields: np.ndarray,
    scene: np.ndarray,
    look: Look,
    start: int,
    stop: int,
) -> None:
    """Rows of VISIBLE_GAIN, INFRARED_GAIN and OFFSET."""
    tuning = look.tuning
    # Sharpening also magnifies motion, and targets that stand out by themselves do not need it.
    fine_gain = 1 + (tuning.fine_infrared - 1) * (1 - scalar_ramp(_prominence(scene), 4, 7))
    faint, strong = _target_levels(scene, look)
    night_targets = tuning.night_targets * scalar_ramp(_night(scene, look), 0.25, 0.55)
    stretched = (start - grid.side // 2) // grid.side - 1
    for row in range(start, stop):
        above = (row - grid.side // 2) // grid.side
        while stretched <= above:
            stretched += 1
            _stretch_fields(tiles, grid, fields, stretched)
        way = (row + 0.5) / grid.side - 0.5 - above
        way = 1 - way if above & 1 else way
        for column in range(0, level[1], SIMD_WIDTH):
            position = SIMD_WIDTH * grid.side + column, way
            light = (load(maps, (place(level, VISIBLE, row) + column,), SIMD_WIDTH) - grid.black) * grid.scale
            heat = (load(maps, (place(level, INFRARED, row) + column,), SIMD_WIDTH) - grid.black) * grid.scale
            visible = _field(fields, _BASE_VISIBLE, position)
            infrared = _field(fields, _BASE_INFRARED, position)
            offset = _field(fields, _BASE_OFFSET, position)

            # The mask is grown, or the visible outline of a figure that is a little out of register would stay.
            nearby = (blurred(maps, level, INFRARED, row, column) - grid.black) * grid.scale
            grown = heat + maximum(nearby - heat, 0) * tuning.target_growth
            target_background = _field(fields, _TARGET_BACKGROUND, position)
            target = ramp(grown - target_background, _MIN_WARMTH, 30)
            if lowest(0 - target) < 0:  # most of a picture is background
                background = _field(fields, _BACKGROUND, position)
                warm = ramp(heat - background, _MIN_WARMTH, tuning.warm_contrast)
                visible += warm * _field(fields, _WARM_VISIBLE, position)
                infrared += warm * _field(fields, _WARM_INFRARED, position)
                offset += warm * _field(fields, _WARM_OFFSET, position)
                by_night = ramp(grown - background, 6, 46) * night_targets
                target *= maximum(ramp(grown, faint, strong), by_night) * _field(fields, _TARGET_ALLOWED, position)
                visible -= target * visible
                infrared += target * (_field(fields, _TARGET_INFRARED, position) - infrared)
                offset += target * (_field(fields, _TARGET_OFFSET, position) - offset)
            fused = visible * light + infrared * heat + offset

            if lowest(minimum(visible - 1, 0) - abs(infrared)) < 0:  # by day most cells are the visible ones
                # The finest detail comes from one source: a mix of two edges has the direction of neither.
                favour = (minimum(abs(infrared), 1) * (tuning.fine_favour - 0.8) + 0.8) * (target + 1)
                ratio = blurred(maps, level, INFRARED_ACTIVITY, row, column) * favour + _FLAT
                ratio = (blurred(maps, level, VISIBLE_ACTIVITY, row, column) + _FLAT) / ratio
                ratio *= ratio
                ratio *= ratio
                weight = 1 / (ratio * ratio + 1)
                restored = (1 - weight) * maximum(1 - visible, 0) * (1 - target * 0.6) * tuning.fine_visible
                restored *= 1 - _field(fields, _ISOLATION, position)
                visible += restored - weight * visible * minimum(abs(infrared), 1) * tuning.visible_rejection
                kept = 1 - (1 - weight) * (1 - target * 0.8) * tuning.infrared_rejection
                infrared = minimum(infrared, 1) * kept * fine_gain

            # Within these bounds the fixed point of the pixels cannot overflow.
            visible = minimum(visible, 1.9)
            infrared = minimum(maximum(infrared, -0.55), 1.4)
            offset = (fused - visible * light - infrared * heat) * (1 / grid.scale)
            offset = minimum(maximum(offset + (1 - visible - infrared) * grid.black, -500), 500)
            store(maps, (place(level, VISIBLE_GAIN, row) + column,), visible - 1)
            store(maps, (place(level, INFRARED_GAIN, row) + column,), infrared)
            store(maps, (place(level, OFFSET, row) + column,), offset)
        for plane in range(VISIBLE_GAIN, CELL_PLANES):
            pad_row(maps, place(level, plane, row), level[1])
