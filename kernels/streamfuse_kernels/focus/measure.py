"""Reduce each source to cells, and the frame to its noise, its scale of levels and whether it is a scene cut.

Detail is the magnitude of the Laplacian at half the resolution, where noise has an eighth of the strength against a
soft edge, plus a quarter of the steps inside each 2x2 block, which the halving would lose.
"""

import numpy as np

from ..fixed_point import multiply_pairs
from ..jit import by_lane_bits
from ..simd import (
    TILE,
    Vector,
    cast,
    evens,
    fill,
    load,
    load_within,
    maximum,
    mean,
    minimum,
    odds,
    prefetch,
    store,
    total,
    view,
    wide_evens,
    wide_odds,
)
from ..tasks import part, plane_at, subroutine
from .maps import BLOCK, CELL, SPAN, Maps, Scratch

_HALF = SPAN // 2
_AHEAD = 8  # rows
_FAR = 8 * 16  # movement that noise does not explain
# From the sum over a sample to a standard deviation: the mask's norm is 6, the mean magnitude of a normal
# variable is 0.8, and the samples that `survey` goes by lie a tenth below their mean.
_TO_DEVIATION = 1.1 / (6 * 0.8 * 2 * SPAN)

_CUT = 0.4  # the share of cells that move far at a scene cut
_MAX_NOISE = 16  # 8-bit levels; anything stronger is texture
_QUIET = 0.2  # the share of a picture that is taken to hold nothing finer than noise


@subroutine
def _luma_row(planes: np.ndarray, width: int, row: int, luma: np.ndarray) -> int:
    """The address of a row of luma. `planes` has one address, or those of red, green and blue, which count 1, 2 and 1.

    Their luma is put into `luma`.
    """
    start = row * width * luma.itemsize
    if planes.size == 1:
        return planes[0] + start
    red = plane_at(planes[0] + start, 1, width, luma)
    green = plane_at(planes[1] + start, 1, width, luma)
    blue = plane_at(planes[2] + start, 1, width, luma)
    for column in range(0, width, SPAN):
        at = 0, column
        prefetch(green, column + _AHEAD * width)
        prefetch(blue, column + _AHEAD * width)
        purple = mean(load_within(red, at, SPAN), load_within(blue, at, SPAN))
        store(luma, (column,), mean(purple, load_within(green, at, SPAN)))
    return int(np.int64(luma.ctypes.data))


def _add_by_product(pixels: Vector) -> Vector:
    return multiply_pairs(pixels, pixels & 0 | 1)


def _subtract_by_product(pixels: Vector) -> Vector:
    return multiply_pairs(pixels, view(fill(np.int16(-255), _HALF), np.uint8))  # the bytes 1 and -1


def _subtract_widened(pixels: Vector) -> Vector:
    return wide_evens(pixels) - wide_odds(pixels)


def _add_widened(pixels: Vector) -> Vector:
    return wide_evens(pixels) + wide_odds(pixels)


def _add_as_they_are(blocks: Vector) -> Vector:
    return evens(blocks) + odds(blocks)


_pixel_pairs = by_lane_bits({8: _add_by_product, 16: _add_widened})
_pixel_steps = by_lane_bits({8: _subtract_by_product, 16: _subtract_widened})
_block_pairs = by_lane_bits({16: _add_by_product, 32: _add_as_they_are})


@part
def _halve(planes: np.ndarray, shape: tuple[int, int], row: int, luma: np.ndarray, lines: np.ndarray) -> None:
    """For a row of 2x2 blocks, put the sums into `lines[0]` and the steps into `lines[1]`, from column SPAN on."""
    slot = row & 3
    width = shape[1]
    top = max(min(2 * row, shape[0] - 1 & -2), 0)
    above = plane_at(_luma_row(planes, width, top, luma[0]), 1, width, luma)
    below = plane_at(_luma_row(planes, width, min(top + 1, shape[0] - 1), luma[1]), 1, width, luma)
    coming = plane_at(planes[0] + (top + _AHEAD) * width * luma.itemsize, 1, width, luma)
    sums = lines[0, slot, SPAN:]
    steps = lines[1, slot, SPAN:]
    for tile in range((width + SPAN - 1) >> 6):
        upper = load_within(above, (0, tile * SPAN), SPAN)
        lower = load_within(below, (0, tile * SPAN), SPAN)
        store(sums, (tile * _HALF,), _pixel_pairs(upper) + _pixel_pairs(lower))
        store(
            steps, (tile * _HALF,), abs(_pixel_steps(upper)) + wide_evens(maximum(upper, lower) - minimum(upper, lower))
        )
        prefetch(coming, tile * SPAN)  # a little at a time, so that the rows to come arrive during this work
    end = SPAN + max(shape[1] >> 1, 1)
    lines[0, slot, SPAN - 1] = lines[0, slot, SPAN]
    for kind in range(2):
        store(lines, (kind, slot, end), fill(lines[kind, slot, end - 1], _HALF))


@part
def _cells(blocks: Vector, gain: np.float32, offset: np.float32) -> Vector:
    """The sums of neighbouring blocks, scaled and clipped."""
    real = cast(_block_pairs(blocks), np.float32) * gain + offset
    return cast(minimum(maximum(cast(real, np.int32), 0), 65535), np.uint16)


@part
def _sample_noise(
    planes: np.ndarray, width: int, top: int, gain: float, luma: np.ndarray, sums: np.ndarray, noise_samples: np.ndarray
) -> None:
    """Immerkaer's mask (Fast noise variance estimation, 1996), which is blind to ramps and to straight edges."""
    step = 256 if luma.itemsize == 1 else 1
    tiles = (width - 2) // SPAN
    for line in range(6):
        row = plane_at(_luma_row(planes, width, top + line, luma[0]), 1, width, luma)
        for tile in range(tiles):
            here = load(row, (0, tile * SPAN), SPAN)
            beyond = load(row, (0, tile * SPAN + 2), SPAN)
            store(sums, (line, tile * _HALF), _pixel_steps(here) + wide_evens(beyond) - wide_odds(here))
            store(sums, (6, tile * _HALF), wide_evens(here))
    for tile in range(tiles):
        at = tile * _HALF
        amounts = load(sums, (0, at), _HALF) & 0
        for line in range(4):
            outer = load(sums, (line, at), _HALF) + load(sums, (line + 2, at), _HALF)
            amounts += abs(outer - load(sums, (line + 1, at), _HALF) * 2)
        amount = total(_block_pairs(amounts))
        levels = _block_pairs(load(sums, (6, at), _HALF))
        clipped = amount == 0 and not 16 < total(levels) * step // (256 * _HALF) < 235
        noise_samples[tile] = np.inf if clipped else amount * step * gain * _TO_DEVIATION


@part
def measure_band(
    planes: np.ndarray,
    shape: tuple[int, int],
    scale: tuple[float, float],
    maps: Maps,
    source: int,
    band: int,
    scratch: Scratch,
    entry: int,
) -> None:
    """Fill one band of a source's maps, as if its levels had the gain and the offset in `scale`."""
    lines = scratch.lines[entry]
    luma = scratch.luma[entry]
    step = 256 if luma.itemsize == 1 else 1
    gain, offset = scale
    to_level = np.float32(gain * step / 16)
    to_sharpness = np.float32(gain * step / 64)
    lift = np.float32(offset * step)
    cells = maps.sharpness.shape[2]
    moved = brightest = fill(np.uint16(0), TILE)
    halved = 2 * band * TILE - 1
    for row in range(band * TILE, (band + 1) * TILE):
        while halved <= 2 * row + 2:
            _halve(planes, shape, halved, luma, lines)
            halved += 1
        first = 2 * row & 3
        second = 2 * row + 1 & 3
        sharpness = maps.sharpness[source, row]
        peaks = maps.peaks[source, row // BLOCK]
        brightness = maps.brightness[source, row]
        movement = maps.movement[source, row]
        coming = plane_at(planes[0] + (CELL * row + _AHEAD + 3) * shape[1] * luma.itemsize, 1, 1, luma)
        kept = 65535 if row % BLOCK else 0
        for cell in range(0, cells, TILE):
            at = SPAN + 2 * cell
            upper, lower = load(lines, (0, first, at), _HALF), load(lines, (0, second, at), _HALF)
            above = load(lines, (0, first, at - 1), _HALF) + load(lines, (0, first, at + 1), _HALF) + lower
            below = load(lines, (0, second, at - 1), _HALF) + load(lines, (0, second, at + 1), _HALF) + upper
            detail = abs(upper * 4 - above - load(lines, (0, second ^ 2, at), _HALF))
            detail += abs(lower * 4 - below - load(lines, (0, first ^ 2, at), _HALF))
            detail += load(lines, (1, first, at), _HALF) + load(lines, (1, second, at), _HALF)
            sharp = _cells(detail, to_sharpness, np.float32(0))
            level = _cells(upper + lower, to_level, lift)
            before = load(brightness, (cell,), TILE)
            change = minimum((maximum(level, before) - minimum(level, before)) >> 4, 255)
            moved += (change + (255 - _FAR)) >> 8
            brightest = maximum(brightest, level)
            store(sharpness, (cell,), sharp)
            store(peaks, (cell,), maximum(load(peaks, (cell,), TILE) & kept, sharp))
            store(brightness, (cell,), level)
            store(movement, (cell,), cast(change, np.uint8))
            prefetch(coming, CELL * cell)
            prefetch(coming, CELL * cell + 2 * shape[1])
        if row % BLOCK == 1 and row * CELL + 6 <= shape[0]:
            samples = maps.noise_samples[source, row // BLOCK * (cells // TILE) :]
            _sample_noise(planes, shape[1], row * CELL, gain, luma, scratch.curvatures[entry], samples)
    maps.bands[source, band, 0] = total(cast(moved, np.int32))
    maps.bands[source, band, 1] = total(cast(brightest, np.int32)) / TILE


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
