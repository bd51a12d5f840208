"""Mean colours of a grid of patches. Defocus moves light about inside a patch, but hardly changes its mean."""

import numpy as np

from ..lanes import cast, fill, least, load, load_within, most, total
from ..tasks import part

GRID = 16
"""Patches along each side of the picture."""
_ROWS, _COLUMNS = 32, 64
_LITTLE_CLIPPED, _MOST_CLIPPED = 0.02, 0.25  # shares of a patch that halve its weight, and that leave it out
_MARGIN = 3  # levels from black and white within which the mean of a channel shows that it clips
_LANE_NUMBERS = np.arange(_COLUMNS, dtype=np.int32)

Planes = tuple[np.ndarray, np.ndarray, np.ndarray]


@part
def _patch(
    plane: np.ndarray, top: int, rows: int, stride: int, left: int, width: int, levels: tuple[int, int]
) -> tuple[float, float, float]:
    """The mean and variance of every `stride`th row of a patch, and the share of those pixels at black or white."""
    sums = clipped = fill(np.int32(0), _COLUMNS)
    squares, count = fill(np.float32(0), _COLUMNS), 0
    for row in range(top, min(top + rows, len(plane)), stride):
        pixels = cast(load_within(plane, (row, left), _COLUMNS), np.int32)
        real = cast(pixels, np.float32)
        sums, squares, count = sums + pixels, squares + real * real, count + 1
        clipped += least(most(most(pixels - levels[1], levels[0] - pixels) + 1, 0), 1)
    width = min(width, plane.shape[1] - left)
    inside = least(most(width - load(_LANE_NUMBERS, (0,), _COLUMNS), 0), 1)
    share = 1 / (count * width)
    mean = total(sums * inside) * share
    return mean, total(squares * cast(inside, np.float32)) * share - mean * mean, total(clipped * inside) * share


@part
def sample_row(
    planes: Planes,
    channels: int,
    yuv: bool,
    subsampling: tuple[int, int],
    levels: tuple[int, int],
    to_rgb: np.ndarray,
    stride: int,
    grid_row: int,
    patches: np.ndarray,
) -> None:
    """For a row of the grid, write three things into `patches`, each by channel and patch.

    They are the colour (0 to 255); the trust in it (0 to 1); and the texture, which is the share by which a lens
    would raise the mean by blurring the patch completely, since it blurs light and the levels are about its root.
    """
    colours, trust, textures, texture = patches[0], patches[1], patches[2], 0.0
    rows, columns = planes[0].shape
    top = max(rows - _ROWS, 0) * grid_row // (GRID - 1)
    for patch in range(grid_row * GRID, (grid_row + 1) * GRID):
        left = max(columns - _COLUMNS, 0) * (patch % GRID) // (GRID - 1) & -subsampling[1]
        for channel in range(channels):
            down, across = subsampling if channel else (1, 1)
            height, width = _ROWS // down, _COLUMNS // across
            mean, variance, clipped = _patch(
                planes[channel], top // down, height, stride, left // across, width, levels
            )
            colours[channel, patch] = mean
            if channel == 0 or not yuv:
                texture = variance / (2 * (mean - levels[0]) * (mean - levels[0]) + 1)
            textures[channel, patch] = texture
            weight = (clipped < _MOST_CLIPPED) / (1 + (clipped / _LITTLE_CLIPPED) * (clipped / _LITTLE_CLIPPED))
            trust[channel, patch] = trust[0, patch] if yuv and channel else weight
        first, second, third = colours[0, patch], colours[1, patch], colours[2, patch]
        for channel in range(channels):
            level = to_rgb[channel, 0] * first + to_rgb[channel, 1] * second + to_rgb[channel, 2] * third
            level += to_rgb[channel, 3]
            colours[channel, patch] = level
            trust[channel, patch] *= _MARGIN < level < 255 - _MARGIN
