"""The gains of both sources on each tile.

They describe three pictures, each of the form `a * visible + b * infrared + c`, which `masks` then mixes:

- The base. By day it is the visible picture. By night it is the infrared one, with what the visible one adds.
- By day, warm objects: what stands above the infrared background, a morphological opening. They are added where the
  visible picture hides them, and subtracted where it shows them dark, so that a dark coat keeps its polarity.
- Targets, which stand far above the scene: drawn whole from the infrared picture, on the base's local level.

Where a target would not fit under white, the bright parts of the base around it are compressed to make headroom.
"""

import numpy as np

from ..pyramid.layout import SIMD_WIDTH
from ..simd import Vector, maximum, minimum
from ..tasks import part, subroutine
from .look import Look, levels_of
from .objects import (
    ALLOWED,
    BACKGROUND,
    BESIDE,
    BLIND,
    BLIND_HEADROOM,
    CONTRAST,
    DARK,
    DAZZLED,
    FIGURE,
    FIRST_GAIN_PLANE,
    HEADROOM,
    HIDDEN_FIGURE,
    INFRARED_MEAN,
    INFRARED_WIDE_DETAIL,
    NEAR_BLIND,
    NEAR_TARGET,
    SKY,
    SURROUND,
    TARGET_BACKGROUND,
    UNLIT,
    VISIBLE_MEAN,
    VISIBLE_WIDE_DETAIL,
    WELL_INSIDE,
    detail_ratio,
)
from .scene import COLDEST, DETAIL, HAZE, HOTTEST_LATELY, INFRARED_MEDIAN, SEEN, VISIBLE_MEDIAN
from .tiles import COVERAGE, DISTINCT, Grid, get, put, ramp, scalar_ramp

FIELDS = 14
(
    BASE_VISIBLE,
    BASE_INFRARED,
    BASE_OFFSET,
    WARM_VISIBLE,
    WARM_INFRARED,
    WARM_OFFSET,
    WARM_EDGES,
    WARM_FROM,  # the infrared level from which a cell is warm
    TARGET_INFRARED,
    TARGET_OFFSET,
    TARGET_FROM,
    TARGET_SHARE,
    ISOLATION,  # how much visible clutter is removed around a target
    LAMP_FROM,  # the visible level from which a cell is a lamp
) = range(FIELDS)
"""What is interpolated to the cells. These count from FIRST_GAIN_PLANE."""
TILE_PLANES = FIRST_GAIN_PLANE + FIELDS

_TARGET_WHITE = 242.0  # the level that a target's warmest cell may reach
_NIGHT_SHADING = 0.35  # the gain of the visible picture's broad shading by night: pools of light, and glare
_DIM = 80.0  # the night takes nothing off visible levels up to this one
_DIM_IN_HAZE = 45.0  # even smoke at a higher level would show the headroom of each figure as a dark cloud
_LAMP_IN_HAZE = 180.0  # what is less bright is only lit by a lamp, and is clutter among infrared shapes
_BLIND_GAIN = 1.4


@part
def _dominance(ratio: Vector, parity: float) -> Vector:
    """From 0 to 1 as the ratio grows, and a half at `parity`."""
    return ratio * ratio / (ratio * ratio + parity * parity)


@part
def _compression(level: Vector, headroom: Vector) -> Vector:
    """The factor that keeps a level `headroom` under white, with a soft knee."""
    width = minimum(headroom * 0.4, 35)
    level = maximum(level, 0)
    over = maximum(level - maximum(255 - headroom - width, 0), 0)
    return 1 - over * over / ((over + width + 1) * (level + 1)) * ramp(headroom, 0.0, 30.0)


@part
def _shaded(level: Vector, pedestal: float, dim: Vector, share: Vector) -> Vector:
    """A broad visible level, this `share` of the way to what the night picture makes of it."""
    return level + share * (maximum(level * _NIGHT_SHADING + pedestal, minimum(level, dim)) - level)


@part
def _set(tiles: np.ndarray, field: int, row: int, column: int, value: Vector) -> None:
    put(tiles, FIRST_GAIN_PLANE + field, row, column, value)


@subroutine
def tile_gains(tiles: np.ndarray, grid: Grid, scene: np.ndarray, look: Look, start: int, stop: int) -> None:
    """Make rows of the FIELDS from what `objects` has found."""
    tuning = look.tuning
    darkness = levels_of(scene, look).night
    median = scene[INFRARED_MEDIAN]
    hottest = scene[HOTTEST_LATELY]
    stretch = min(max(130 / (hottest - scene[COLDEST] + 1), 1.0), 1.9)
    night_gain = stretch * (0.7 + 0.3 * look.warmth)
    target_gain = (1 + darkness * (stretch - 1)) * (0.7 + 0.3 * look.warmth)
    # The night's middle grey leaves room for the coldest and the warmest parts.
    middle = scene[VISIBLE_MEDIAN] + look.balance * (median - scene[VISIBLE_MEDIAN])
    middle = min(max(middle, median - scene[COLDEST]), max(_TARGET_WHITE - hottest + median, 0.85 * median))
    pedestal = middle - _NIGHT_SHADING * scene[VISIBLE_MEDIAN]
    max_dim = _DIM + scene[HAZE] * (_DIM_IN_HAZE - _DIM)
    min_lamp = max(scene[VISIBLE_MEDIAN] + 50.0, _LAMP_IN_HAZE * scene[HAZE])
    # Broad levels that changed only within a narrower view would show it as a box. There, only objects are added.
    whole_view = scalar_ramp(np.float64(scene[SEEN]), 0.7, 0.85)
    dull = 1 - 0.9 * scalar_ramp(np.float64(scene[DETAIL]), 21.0, 27.0)  # a crisp picture needs no help
    for row in range(start, stop):
        for column in range(0, grid.columns, SIMD_WIDTH):
            distinct = get(tiles, DISTINCT, row, column)
            coverage = get(tiles, COVERAGE, row, column)
            sky = get(tiles, SKY, row, column) * (1 - get(tiles, NEAR_BLIND, row, column))
            night = distinct * darkness * (1 - sky)  # at dusk, and against the light, the sky stays as it is
            relit = night * whole_view
            unlit = get(tiles, UNLIT, row, column)
            dim = minimum(unlit, max_dim)  # or lamps would get a glow
            dazzled = get(tiles, DAZZLED, row, column)
            _set(tiles, LAMP_FROM, row, column, maximum(unlit + 25, min_lamp) + dazzled * 400)
            distinct *= coverage
            night *= coverage
            day = distinct * (1 - darkness) * look.warmth
            ratio = detail_ratio(tiles, row, column)
            background = get(tiles, BACKGROUND, row, column)

            headroom = maximum(get(tiles, HEADROOM, row, column), get(tiles, BLIND_HEADROOM, row, column))
            headroom *= get(tiles, WELL_INSIDE, row, column) * distinct * (1 - sky)
            headroom = maximum(headroom, relit * max(185 - middle, 0.0))
            mean = get(tiles, VISIBLE_MEAN, row, column)
            level = _shaded(mean, pedestal, dim, relit)
            compression = _compression(level, headroom)
            wide_ratio = get(tiles, INFRARED_WIDE_DETAIL, row, column) + 0.3
            wide_ratio = wide_ratio / (get(tiles, VISIBLE_WIDE_DETAIL, row, column) + 0.3)
            near_target = get(tiles, NEAR_TARGET, row, column)
            isolation = maximum(near_target, dazzled) * night * tuning.isolation
            parity = tuning.night_parity * tuning.night_parity
            dominance = _dominance(wide_ratio * wide_ratio, parity)
            visible = (1 - night * dominance * (1 - tuning.night_visible)) * (1 - isolation) * compression
            broad = night * night_gain
            dominance = maximum(maximum(dominance, _dominance(ratio * ratio, parity)), isolation)
            infrared = broad * (dominance * (1 - tuning.night_infrared) + tuning.night_infrared)
            reference = broad * background - relit * night_gain * (background - median)
            offset = level * compression - visible * mean - reference
            offset += (broad - infrared) * get(tiles, INFRARED_MEAN, row, column)
            _set(tiles, ISOLATION, row, column, isolation)
            _set(tiles, BASE_VISIBLE, row, column, visible)

            surround = get(tiles, SURROUND, row, column)
            target_background = get(tiles, TARGET_BACKGROUND, row, column)
            ground = _shaded(surround, pedestal, dim, relit) * compression
            ground += broad * target_background - reference
            fitting = maximum(_TARGET_WHITE - ground, 0) / (get(tiles, CONTRAST, row, column) + 1)
            gain = minimum(fitting, target_gain)
            _set(tiles, TARGET_INFRARED, row, column, gain)
            _set(tiles, TARGET_OFFSET, row, column, ground - gain * target_background)
            _set(tiles, TARGET_FROM, row, column, target_background)
            _set(tiles, TARGET_SHARE, row, column, get(tiles, ALLOWED, row, column))

            # By day, where glare or smoke leaves the visible picture blank, all the infrared detail is added.
            blind = get(tiles, BLIND, row, column)
            gain = minimum(day * _BLIND_GAIN, (1 - darkness) * fitting) * blind
            _set(tiles, BASE_INFRARED, row, column, infrared + gain)
            _set(tiles, BASE_OFFSET, row, column, offset - gain * background)

            # A small figure that the visible picture does not show is drawn light on dark ground, and dark on light.
            figure = get(tiles, HIDDEN_FIGURE, row, column) * (1 - sky)
            on_light = ramp(minimum(surround, mean + 30), 132.0, 138.0)  # steep: between the two a figure vanishes
            on_light *= 1 - ramp(near_target, 0.02, 0.1)  # a target is drawn light
            dark = get(tiles, DARK, row, column) * (1 - figure)
            hidden = _dominance(ratio, tuning.hidden_parity) * tuning.hidden_gain
            hidden = hidden * (1 - blind) * (1 - sky * 0.5) * (1 - dark) * (1 - figure)
            hidden += figure * (1 - on_light) * tuning.light_figure
            gain = minimum(day * hidden, (1 - darkness) * fitting)
            gain -= day * (dark * (dull * tuning.dark_gain) + figure * on_light * tuning.dark_figure)
            sharpening = day * (dull * tuning.warm_sharpening)
            beside = get(tiles, BESIDE, row, column)
            _set(tiles, WARM_VISIBLE, row, column, sharpening)
            _set(tiles, WARM_INFRARED, row, column, gain)
            _set(tiles, WARM_OFFSET, row, column, 0 - gain * beside - sharpening * surround)
            # Infrared edges would fight the visible outline of a person or of anything dark, unless they are turned.
            edges = 1 - maximum(dark, figure * on_light) - get(tiles, FIGURE, row, column)
            _set(tiles, WARM_EDGES, row, column, day * (1 - sky) * edges * tuning.warm_edges)
            _set(tiles, WARM_FROM, row, column, beside)
