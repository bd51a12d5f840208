"""The gains of each cell: the tiles' pictures mixed by masks of heat and of light, with the finest detail chosen."""

import numpy as np

from ..pyramid.layout import SIMD_WIDTH, Level, place
from ..pyramid.resample import blurred
from ..simd import Vector, aligned_zeros, any_set, load, maximum, minimum, store, view
from ..tasks import part, subroutine
from .blend import MID_GREY, Gains, pad_gains, store_gains
from .gains import (
    BASE_INFRARED,
    BASE_OFFSET,
    BASE_VISIBLE,
    FIELDS,
    ISOLATION,
    LAMP_FROM,
    TARGET_FROM,
    TARGET_INFRARED,
    TARGET_OFFSET,
    TARGET_SHARE,
    WARM_EDGES,
    WARM_FROM,
    WARM_INFRARED,
    WARM_OFFSET,
    WARM_VISIBLE,
)
from .look import Look, levels_of
from .objects import FIRST_GAIN_PLANE
from .tiles import INFRARED, INFRARED_ACTIVITY, MARGIN, VISIBLE, VISIBLE_ACTIVITY, Grid, ramp, scalar_ramp

_MIN_WARMTH = 4.0  # grey levels over the background
_STEP = 8  # cells that are interpolated at once
_FLAT = 0.2  # activity, in grey levels a pixel, that counts as none
_STROKE = 1.5  # how far a thin bright stroke stands over its cell's level, in activities


def new_fields(threads: int, grid: Grid) -> np.ndarray:
    """Scratch for each thread: the FIELDS of an even and an odd row of tiles, each as long as a row of cells.

    A last row holds the way from one tile's centre to the next, for the cells between them.
    """
    width = (grid.columns + 1 + SIMD_WIDTH) * grid.side + 2 * SIMD_WIDTH
    fields = aligned_zeros((threads, 2 * FIELDS + 1, width + -width % SIMD_WIDTH), np.float32)
    fields[:, -1] = (np.arange(fields.shape[-1]) + grid.side // 2 + 0.5) / grid.side - 0.5
    return fields


@subroutine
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
def _field(fields: np.ndarray, field: int, position: tuple[int, float]) -> Vector:
    """A field at cells given by their place in `fields`, and their way from the even row of tiles to the odd one."""
    at, way = position
    even = load(fields, (field, at), SIMD_WIDTH)
    return even + (load(fields, (FIELDS + field, at), SIMD_WIDTH) - even) * way


@part
def _any(mask: Vector) -> bool:
    return any_set(view(mask, np.int32))


@subroutine
def cell_gains(
    maps: np.ndarray,
    level: Level,
    tiles: np.ndarray,
    grid: Grid,
    fields: np.ndarray,
    scene: np.ndarray,
    look: Look,
    gains: Gains,
    start: int,
    stop: int,
) -> None:
    """Make rows of the `gains` that `blend` takes."""
    tuning = look.tuning
    night, _, prominence, faint, strong = levels_of(scene, look)
    # Sharpening also magnifies motion, and targets that stand out by themselves do not need it.
    fine_gain = tuning.fine_infrared_by_day + night * (tuning.fine_infrared - tuning.fine_infrared_by_day)
    fine_gain = 1 + (fine_gain - 1) * (1 - scalar_ramp(prominence, 4.0, 7.0))
    # By day, visible detail that came back on their moving rims would flicker.
    restoration = tuning.fine_visible * (1 - 0.7 * (1 - night) * scalar_ramp(prominence, 8.0, 12.0))
    night_targets = tuning.night_targets * scalar_ramp(night, 0.25, 0.55)
    zero = -grid.black * grid.scale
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
            light = load(maps, (place(level, VISIBLE, row) + column,), SIMD_WIDTH) * grid.scale + zero
            heat = load(maps, (place(level, INFRARED, row) + column,), SIMD_WIDTH) * grid.scale + zero
            visible = _field(fields, BASE_VISIBLE, position)
            infrared = _field(fields, BASE_INFRARED, position)
            offset = _field(fields, BASE_OFFSET, position)

            # The mask is grown, or the visible outline of a figure that is a little out of register would stay.
            nearby = blurred(maps, level, INFRARED, row, column) * grid.scale + zero
            grown = heat + maximum(nearby - heat, 0) * tuning.target_growth
            edges = target = ramp(grown - _field(fields, TARGET_FROM, position), _MIN_WARMTH, 30.0)
            if _any(target):  # most of a picture is background
                beside = _field(fields, WARM_FROM, position)
                warm = ramp(heat - beside, _MIN_WARMTH, tuning.warm_contrast)
                visible += warm * _field(fields, WARM_VISIBLE, position)
                infrared += warm * _field(fields, WARM_INFRARED, position)
                offset += warm * _field(fields, WARM_OFFSET, position)
                by_night = ramp(grown - beside, 6.0, 46.0) * night_targets
                target *= maximum(ramp(grown, faint, strong), by_night) * _field(fields, TARGET_SHARE, position)
                edges *= (1 - target) * _field(fields, WARM_EDGES, position)
                visible -= target * visible
                infrared += target * (_field(fields, TARGET_INFRARED, position) - infrared)
                offset += target * (_field(fields, TARGET_OFFSET, position) - offset)
            fused = visible * light + infrared * heat + offset

            if _any(maximum(1 - visible, abs(infrared)) + abs(edges)):  # by day most cells are the visible ones
                fine_visible = blurred(maps, level, VISIBLE_ACTIVITY, row, column)
                fine_infrared = blurred(maps, level, INFRARED_ACTIVITY, row, column)
                if night > 0:  # lamps and lit signs stay as they are
                    stroke = light + fine_visible * _STROKE
                    lamp = ramp(stroke - _field(fields, LAMP_FROM, position), 0.0, 50.0)
                    lamp *= ramp(stroke - fused, 0.0, 20.0) * night
                    lamp *= maximum(1 - target * target, ramp(light, 190.0, 230.0))  # a lamp may be warm itself
                    fused += lamp * (light - fused)
                    visible += lamp * (1 - visible)
                    infrared -= lamp * infrared
                if night < 1:
                    infrared += edges * ramp(fine_infrared / (fine_visible + 1), 1.0, 2.0)

                # The finest detail comes from one source: a mix of two edges has the direction of neither.
                present = minimum(abs(infrared), 1)
                favour = (present * (tuning.fine_favour - 0.8) + 0.8) * (target + 1)
                ratio = (fine_visible + _FLAT) / (fine_infrared * favour + _FLAT)
                ratio *= ratio
                ratio *= ratio
                weight = 1 / (ratio * ratio + 1)
                restored = (1 - weight) * maximum(1 - visible, 0) * (1 - target * 0.6) * restoration
                restored *= 1 - _field(fields, ISOLATION, position)
                visible += restored - weight * visible * present * tuning.visible_rejection
                kept = 1 - (1 - weight) * (1 - target * 0.8) * tuning.infrared_rejection
                infrared = minimum(maximum(minimum(infrared, 1) * kept * fine_gain, -1.2), 1.4)

            visible = minimum(visible, 1.9)
            middle = MID_GREY * grid.scale + zero
            offset = fused + visible * (middle - light) + infrared * (middle - heat)
            store_gains(gains, row, column, visible, infrared, offset * (1 / grid.scale) + grid.black)
        pad_gains(gains, row, level[1])
