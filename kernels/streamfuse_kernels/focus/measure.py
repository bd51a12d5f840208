"""Reduce each source to cells, and the frame to its noise, its scale of levels and whether it is a scene cut.

Detail is the magnitude of the Laplacian at half the resolution, where noise has an eighth of the strength against a
soft edge, plus a quarter of the steps inside each 2x2 block, which the halving would lose.
"""

import numpy as np

from ..simd import (
    TILE,
    Vector,
    cast,
    fill,
    load,
    load_within,
    maximum,
    mean,
    minimum,
    store,
    total,
    wide_evens,
    wide_odds,
)
from ..tasks import part, plane_at
from .maps import BLOCK, CELL, SPAN, Maps

_HALF = SPAN // 2
_FAR = 8 * 16  # movement that noise does not explain
# From the sum over a sample to a standard deviation: the mask's norm is 6, the mean magnitude of a normal
# variable is 0.8, and the samples that `survey` goes by lie a tenth below their mean.
_TO_DEVIATION = 1.1 / (6 * 0.8 * 2 * SPAN)

_CUT = 0.4  # the share of cells that move far at a scene cut
_MAX_NOISE = 16  # 8-bit levels; anything stronger is texture
_QUIET = 0.2  # the share of a picture that is taken to hold nothing finer than noise


@part
def _luma(planes: np.ndarray, shape: tuple[int, int], like: np.ndarray, row: int, column: int) -> Vector:
    """`planes` has one address, or those of red, green and blue, which count 1, 2 and 1."""
    luma = load_within(plane_at(planes[0], shape[0], shape[1], like), (row, column), SPAN)
    if planes.size == 3:
        luma = mean(luma, load_within(plane_at(planes[2], shape[0], shape[1], like), (row, column), SPAN))
        luma = mean(luma, load_within(plane_at(planes[1], shape[0], shape[1], like), (row, column), SPAN))
    return luma


@part
def _halve(planes: np.ndarray, shape: tuple[int, int], like: np.ndarray, row: int, lines: np.ndarray) -> None:
    """For a row of 2x2 blocks, put the sums into `lines[0]` and the steps into `lines[1]`, from column SPAN on."""
    slot = row & 3
    top = max(min(2 * row, shape[0] - 1 & -2), 0)
    bottom = min(top + 1, shape[0] - 1)
    for column in range(0, shape[1], SPAN):
        upper, lower = _luma(planes, shape, like, top, column), _luma(planes, shape, like, bottom, column)
        corner = wide_evens(upper)
        right = wide_odds(upper)
        below = wide_evens(lower)
        at = SPAN + (column >> 1)
        store(lines, (0, slot, at), corner + right + below + wide_odds(lower))
        store(lines, (1, slot, at), abs(corner - right) + abs(corner - below))
    end = SPAN + max(shape[1] >> 1, 1)
    lines[0, slot, SPAN - 1] = lines[0, slot, SPAN]
    for kind in range(2):
        store(lines, (kind, slot, end), fill(lines[kind, slot, end - 1], _HALF))


@part
def _cell_sums(blocks: Vector) -> Vector:
    return cast(wide_evens(blocks) + wide_odds(blocks), np.int32)


@part
def _sample_noise(
    planes: np.ndarray, shape: tuple[int, int], like: np.ndarray, top: int, noise_samples: np.ndarray, first: int
) -> None:
    """Immerkaer's mask (Fast noise variance estimation, 1996), which is blind to ramps and to straight edges."""
    step = 256 if like.itemsize == 1 else 1
    for tile in range((shape[1] - 2) // SPAN):
        amounts = levels = curve = slope = fill(np.int32(0), _HALF)
        for line in range(6):
            here = _luma(planes, shape, like, top + line, tile * SPAN)
            beyond = _luma(planes, shape, like, top + line, tile * SPAN + 2)
            levels = cast(wide_evens(here), np.int32)
            curvature = levels + cast(wide_evens(beyond) - wide_odds(here) * 2, np.int32)
            if line > 1:
                amounts += abs(curvature - curve - slope)
            curve, slope = curvature, curvature - curve
        amount = total(amounts)
        clipped = amount == 0 and not 16 < total(levels) * step // (256 * _HALF) < 235
        noise_samples[first + tile] = np.inf if clipped else amount * step * _TO_DEVIATION


@part
def measure_band(
    planes: np.ndarray, shape: tuple[int, int], like: np.ndarray, maps: Maps, source: int, band: int, lines: np.ndarray
) -> None:
    """Fill one band of a source's sharpness, brightness, movement, noise samples and band summary."""
    sharpness = maps.sharpness
    brightness = maps.brightness
    movement = maps.movement
    step = 256 if like.itemsize == 1 else 1
    cells = sharpness.shape[2]
    moved = brightest = fill(np.int32(0), TILE)
    halved = 2 * band * TILE - 1
    for row in range(band * TILE, (band + 1) * TILE):
        while halved <= 2 * row + 2:
            _halve(planes, shape, like, halved, lines)
            halved += 1
        first = 2 * row & 3
        second = 2 * row + 1 & 3
        for cell in range(0, cells, TILE):
            at = SPAN + 2 * cell
            index = (source, row, cell)
            upper, lower = load(lines, (0, first, at), _HALF), load(lines, (0, second, at), _HALF)
            above = load(lines, (0, first, at - 1), _HALF) + load(lines, (0, first, at + 1), _HALF) + lower
            below = load(lines, (0, second, at - 1), _HALF) + load(lines, (0, second, at + 1), _HALF) + upper
            detail = abs(upper * 4 - above - load(lines, (0, second ^ 2, at), _HALF))
            detail += abs(lower * 4 - below - load(lines, (0, first ^ 2, at), _HALF))
            detail += load(lines, (1, first, at), _HALF) + load(lines, (1, second, at), _HALF)
            level = (_cell_sums(upper + lower) * step) >> 4
            change = abs(level - cast(load(brightness, index, TILE), np.int32)) >> 4
            moved = moved + minimum(maximum(change - _FAR, 0), 1)
            brightest = maximum(brightest, level)
            store(sharpness, index, cast(minimum((_cell_sums(detail) * step) >> 6, 65535), np.uint16))
            store(brightness, index, cast(level, np.uint16))
            store(movement, index, cast(minimum(change, 255), np.uint8))
        if row % BLOCK == 1 and row * CELL + 6 <= shape[0]:
            _sample_noise(planes, shape, like, row * CELL, maps.noise_samples[source], row // BLOCK * (cells // TILE))
    maps.bands[source, band, 0] = total(moved)
    maps.bands[source, band, 1] = total(brightest) / TILE


@part
def _quantile(samples: np.ndarray, ceiling: float) -> float:
    """The level under which the quiet share of the finite samples lies, up to `ceiling`; 0 with no such sample."""
    count = 0
    for index in range(samples.size):
        count += samples[index] < np.inf
    low = np.float32(0)
    stride = np.float32(ceiling)
    for _ in range(10):
        stride *= np.float32(0.5)
        under = np.int32(0)
        for index in range(samples.size):
            under += samples[index] < low + stride
        if under < _QUIET * count:
            low += stride
    return float(low)


@part
def survey(maps: Maps, deep: bool) -> None:
    """Sum the bands up into `noise` and `scene`."""
    bands = maps.bands
    brightest = most_moved = 0.0
    for source in range(bands.shape[0]):
        moved = 0.0
        for band in range(bands.shape[1]):
            moved += bands[source, band, 0]
            brightest = max(brightest, bands[source, band, 1])
        most_moved = max(most_moved, moved)
    # Cameras put 10 or 12 bits at the bottom of 16, so there the picture's own range sets the scale.
    unit = min(max(brightest / 128, 1.0), 256.0) if deep else 256.0
    maps.scene[0], maps.scene[1] = unit, most_moved < _CUT * maps.ties.size
    for source in range(bands.shape[0]):
        maps.noise[source] = _quantile(maps.noise_samples[source], _MAX_NOISE * unit)
