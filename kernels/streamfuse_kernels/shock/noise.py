"""Statistics of sample blocks, from which sensor noise is estimated."""

import numpy as np

from ..jit import exact_kernel

SIDE = 8
STATISTICS = 6
_CELLS = SIDE // 2


@exact_kernel
def measure(
    plane: np.ndarray, corners: np.ndarray, black: int, white: int, previous: np.ndarray, out: np.ndarray
) -> None:
    """Measure the blocks whose top left pixels are `corners` (blocks, 2), and keep them in `previous` (blocks, 8, 8).

    The rows of `out` (6, blocks) are: the variance of the 2x2 means around a slope; the variance in the finest diagonal
    detail; the whole variance; the share of clipped pixels; the variance of the change since `previous`; and its
    squared mean. Each variance is scaled so that white noise gives its own, and the first two are independent.
    """
    pixels, cells = SIDE * SIDE, _CELLS * _CELLS
    for block in range(len(corners)):
        top, left = corners[block, 0], corners[block, 1]
        total = squares = coarse = fine = clipped = moved = moved_squares = down = right = np.int64(0)
        for row in range(SIDE):
            for column in range(SIDE):
                value = np.int64(plane[top + row, left + column])
                change = value - previous[block, row, column]
                previous[block, row, column] = value
                total += value
                squares += value * value
                clipped += (value <= black) | (value >= white)
                moved += change
                moved_squares += change * change
        for row in range(0, SIDE, 2):
            for column in range(0, SIDE, 2):
                falling = np.int64(previous[block, row, column]) + previous[block, row + 1, column + 1]
                rising = np.int64(previous[block, row, column + 1]) + previous[block, row + 1, column]
                cell = falling + rising
                coarse = coarse + cell * cell
                fine = fine + (falling - rising) * (falling - rising)
                down, right = down + cell * (row - 3), right + cell * (column - 3)
        sloping = (down * down + right * right) / 80  # the squares of the factors add up to that
        out[0, block] = (coarse - total * total / cells - sloping) / (4 * (cells - 3))
        out[1, block] = fine / pixels
        out[2, block] = (squares - total * total / pixels) / (pixels - 1)
        out[3, block] = clipped / pixels
        out[4, block] = (moved_squares - moved * moved / pixels) / (2 * (pixels - 1))
        out[5, block] = moved * moved / (2 * pixels)
