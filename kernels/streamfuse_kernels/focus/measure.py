"""Reduce each source to cells, and find its noise."""

import numpy as np

from ..jit import inline
from ..lanes import TILE, Vector, cast, evens, fill, least, load, load_within, most, odds, store, total
from ..tasks import plane_at
from .maps import BLOCK, CELL, SPAN, Maps

_FAR = 8 * 16  # movement that noise does not explain
_CUT = 0.4  # the share of cells that move far at a scene cut
_MOST_NOISE = 16  # 8-bit levels; anything stronger is texture
_QUIET = 0.2  # the share of a picture that is taken to hold nothing finer than noise
# From the sum over a sample to a standard deviation: the mask's norm is 6, the mean magnitude of a normal
# variable is 0.8, and the samples at the quantile above lie a tenth below their mean.
_GRAIN = 1.1 / (6 * 0.8 * 2 * SPAN)


@inline
def _fetch(planes: np.ndarray, shape: tuple[int, int], row: int, like: np.ndarray, line: np.ndarray) -> None:
    """Put a row's luma into `line` from column SPAN on, with the edges repeated. `planes` has 1 or 3 addresses."""
    rows, columns = shape
    row, wide = min(max(row, 0), rows - 1), line.dtype
    first = plane_at(planes[0], rows, columns, like)
    for column in range(0, columns, SPAN):
        luma = cast(load_within(first, (row, column), SPAN), wide)
        if planes.size == 3:
            green = cast(load_within(plane_at(planes[1], rows, columns, like), (row, column), SPAN), wide)
            blue = cast(load_within(plane_at(planes[2], rows, columns, like), (row, column), SPAN), wide)
            luma = (luma * 5 + green * 9 + blue * 2 + 8) >> 4
        store(line, (SPAN + column,), luma)
    line[SPAN - 1] = line[SPAN]
    store(line, (SPAN + columns,), fill(line[SPAN + columns - 1], SPAN))


@inline
def _cell_sums(columns: Vector) -> Vector:
    pairs = evens(columns) + odds(columns)
    return cast(evens(pairs) + odds(pairs), np.int32)


@inline
def _curve(lines: np.ndarray, row: int, at: int) -> Vector:
    """The second difference along a row."""
    slot = row & 7
    return load(lines, (slot, at - 1), SPAN) + load(lines, (slot, at + 1), SPAN) - load(lines, (slot, at), SPAN) * 2


@inline
def _sample_grain(lines: np.ndarray, top: int, columns: int, step: int, grain: np.ndarray) -> None:
    """Immerkaer's mask (Fast noise variance estimation, 1996), which is blind to ramps and to straight edges."""
    for tile in range(columns // SPAN):
        at = SPAN + tile * SPAN
        upper, lower = _curve(lines, top + 1, at), _curve(lines, top + 2, at)
        both = abs(_curve(lines, top, at) + lower - upper * 2) + abs(upper + _curve(lines, top + 3, at) - lower * 2)
        amount, level = total(cast(both, np.int32)), lines[top & 7, at] * step // 256
        clipped = amount == 0 and not 16 < level < 235
        grain[tile] = np.inf if clipped else amount * step * _GRAIN


@inline
def measure_band(
    planes: np.ndarray, shape: tuple[int, int], like: np.ndarray, maps: Maps, source: int, band: int, lines: np.ndarray
) -> None:
    """Fill one band of a source's sharpness, brightness, movement, grain and band summary."""
    sharpness, brightness, movement = maps.sharpness[source], maps.brightness[source], maps.movement[source]
    step = 256 if like.itemsize == 1 else 1
    moved, brightest = fill(np.int32(0), TILE), fill(np.int32(0), TILE)
    fetched = band * SPAN - 1
    for row in range(band * TILE, (band + 1) * TILE):
        top = row * CELL
        while fetched <= top + CELL:
            _fetch(planes, shape, fetched, like, lines[fetched & 7])
            fetched += 1
        for cell in range(0, sharpness.shape[1], TILE):
            at = SPAN + cell * CELL
            above, here = load(lines, ((top - 1) & 7, at), SPAN), load(lines, (top & 7, at), SPAN)
            detail = light = here * 0
            for line in range(CELL):
                slot = (top + line) & 7
                below = load(lines, ((slot + 1) & 7, at), SPAN)
                beside = load(lines, (slot, at - 1), SPAN) + load(lines, (slot, at + 1), SPAN)
                detail, light = detail + abs(here * 4 - above - below - beside), light + here
                above, here = here, below
            level = (_cell_sums(light) * step) >> 4
            change = abs(level - cast(load(brightness, (row, cell), TILE), np.int32)) >> 4
            moved, brightest = moved + least(most(change - _FAR, 0), 1), most(brightest, level)
            store(sharpness, (row, cell), cast((_cell_sums(detail) * step) >> 6, np.uint16))
            store(brightness, (row, cell), cast(level, np.uint16))
            store(movement, (row, cell), cast(least(change, 255), np.uint8))
        if row % BLOCK == 1 and top + CELL <= shape[0]:
            _sample_grain(lines, top, shape[1], step, maps.grain[source, row // BLOCK])
    maps.bands[source, band, 0] = total(moved)
    maps.bands[source, band, 1] = total(brightest) / TILE


@inline
def _quantile(samples: np.ndarray, ceiling: float) -> float:
    """The level under which the quiet share of the finite samples lies, up to `ceiling`; 0 with no such sample."""
    count = 0
    for index in range(samples.size):
        count += samples[index] < np.inf
    low, stride = np.float32(0), np.float32(ceiling)
    for _ in range(10):
        stride *= np.float32(0.5)
        under = np.int32(0)
        for index in range(samples.size):
            under += samples[index] < low + stride
        if under < _QUIET * count:
            low += stride
    return low


@inline
def survey(maps: Maps, first_source: int, deep: bool) -> None:
    """Sum the bands up into `noise` and `scene`. Sources before `first_source` keep their noise."""
    bands = maps.bands
    brightest = most_moved = 0.0
    for source in range(first_source, len(bands)):
        moved = 0.0
        for band in range(bands.shape[1]):
            moved += bands[source, band, 0]
            brightest = max(brightest, bands[source, band, 1])
        most_moved = max(most_moved, moved)
    # Cameras put 10 or 12 bits at the bottom of 16, so there the picture's own range sets the scale.
    unit = min(max(brightest / 128, 1.0), 256.0) if deep else 256.0
    maps.scene[0], maps.scene[1] = unit, most_moved < _CUT * maps.ties.size
    for source in range(first_source, len(bands)):
        maps.noise[source] = _quantile(maps.grain[source].ravel(), _MOST_NOISE * unit)
