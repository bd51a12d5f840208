"""What the denoiser decides for each block of pixels: the new frame's share (the gain), and how far to step.

The carried picture is uint16 whatever the frame's depth, and every level here is on that scale. Maps of measurements
have a repeated column at each side.
"""

import numpy as np

from ..jit import inline, kernel
from .full import Real, repeat_ends, window

BLOCK = 4
_SETTLED = Real(0.15)  # a gain at which time has done the work, and steps would only cost
_CAUTION = Real(0.7)
_ZERO, _ONE, _TWO = Real(0), Real(1), Real(2)


@inline
def unit(plane: np.ndarray) -> Real:
    """One level of `plane` on the carried scale."""
    return Real(65536 // (np.iinfo(plane.dtype).max + 1))


@inline
def _reduce(values: np.ndarray, columns: int, factor: Real, out: np.ndarray) -> None:
    """Add up each block's columns; past `columns` the last one is repeated."""
    for column in range(columns, values.size):
        values[column] = values[columns - 1]
    for block in range(out.size - 2):
        total = values[4 * block] + values[4 * block + 1] + values[4 * block + 2] + values[4 * block + 3]
        out[block + 1] = total * factor
    repeat_ends(out)


@kernel
def measure_blocks(plane: np.ndarray, carried: np.ndarray, maps: np.ndarray, start: int, stop: int) -> None:
    """Fill block rows `start` to `stop` of float32 `maps` (4, block rows, block columns + 2).

    They hold the mean and the mean square of `plane - carried`, and the plane's detail down and across, as the variance
    of white noise with the same second differences.
    """
    last, columns, scale = len(plane) - 1, plane.shape[1], unit(plane)
    width = (maps.shape[2] - 2) * BLOCK
    first, second = np.zeros(width, Real), np.zeros(width, Real)
    for row in range(start, stop):
        rows = row * BLOCK, min(row * BLOCK + 1, last), min(row * BLOCK + 2, last), min(row * BLOCK + 3, last)
        new_a, new_b, new_c, new_d = plane[rows[0]], plane[rows[1]], plane[rows[2]], plane[rows[3]]
        old_a, old_b, old_c, old_d = carried[rows[0]], carried[rows[1]], carried[rows[2]], carried[rows[3]]
        for column in range(columns):
            a = Real(new_a[column]) * scale - Real(old_a[column])
            b = Real(new_b[column]) * scale - Real(old_b[column])
            c = Real(new_c[column]) * scale - Real(old_c[column])
            d = Real(new_d[column]) * scale - Real(old_d[column])
            first[column], second[column] = a + b + c + d, a * a + b * b + c * c + d * d
        _reduce(first, columns, Real(1 / 16), maps[0, row])
        _reduce(second, columns, Real(1 / 16), maps[1, row])
        for column in range(columns - 2):
            b, c = Real(new_b[column + 1]), Real(new_c[column + 1])
            upper, lower = Real(new_a[column + 1]) + c - _TWO * b, Real(new_d[column + 1]) + b - _TWO * c
            first[column] = upper * upper + lower * lower
            upper = Real(new_b[column]) + Real(new_b[column + 2]) - _TWO * b
            lower = Real(new_c[column]) + Real(new_c[column + 2]) - _TWO * c
            second[column] = upper * upper + lower * lower
        _reduce(first, max(columns - 2, 1), scale * scale * Real(1 / 48), maps[2, row])
        _reduce(second, max(columns - 2, 1), scale * scale * Real(1 / 48), maps[3, row])


@inline
def _around(values: np.ndarray, row: int, factor: Real, out: np.ndarray) -> None:
    """The mean of each block and its eight neighbours, times `factor`."""
    above, here, below = values[max(row - 1, 0)], values[row], values[min(row + 1, len(values) - 1)]
    for column in range(out.size):
        a, b, c, d, e, f, g, h, i = window(above, here, below, column)
        out[column] = (a + b + c + d + e + f + g + h + i) * (factor * Real(1 / 9))


@kernel
def update_gains(
    maps: np.ndarray,
    variance: float,
    coarse: float,
    least: float,
    frozen: bool,
    gains: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """A Kalman filter for each block, whose process noise is the change nearby that sensor noise cannot explain.

    `gains` holds the last frame's gains, which are also the carried picture's error as a share of the noise's
    `variance`. `coarse` is the variance of white noise that would move a block's mean as much. No gain falls under
    `least`, and none falls at all if the noise is `frozen`.
    """
    floor, held = Real(least), Real(frozen)
    shifts, energies = np.empty(gains.shape[1], Real), np.empty(gains.shape[1], Real)
    for row in range(start, stop):
        _around(maps[0], row, Real(3 * BLOCK / np.sqrt(coarse)), shifts)
        _around(maps[1], row, Real(1 / variance), energies)
        gain = gains[row]
        for column in range(gain.size):
            error = gain[column]
            # Both are 1 on average where nothing moves, and pass their bounds about once in 200 times.
            energy, drift = energies[column] / (_ONE + error), shifts[column] * shifts[column] / (_ONE + error)
            surprise = max(max(energy - Real(1.35), (drift - Real(8)) * Real(0.06)), _ZERO)
            error += surprise * (_TWO + Real(4) * surprise)
            gain[column] = max(error / (_ONE + error), max(floor, held * gain[column]))


@kernel
def choose_paces(
    maps: np.ndarray, gains: np.ndarray, variance: float, paces: np.ndarray, start: int, stop: int
) -> None:
    """The share of a full step for each block: Wiener's ratio of the noise that is left to noise and texture.

    Detail in one direction only is an edge, which a step follows, and not texture.
    """
    downs, acrosses = np.empty(gains.shape[1], Real), np.empty(gains.shape[1], Real)
    for row in range(start, stop):
        _around(maps[2], row, Real(1 / variance), downs)
        _around(maps[3], row, Real(1 / variance), acrosses)
        gain, pace = gains[row], paces[row]
        for column in range(gain.size):
            texture = max(min(downs[column], acrosses[column]) - _ONE, _ZERO)
            left = max(gain[column] - _SETTLED, _ZERO) / (_ONE - _SETTLED)
            pace[column] = left * gain[column] / (gain[column] + _CAUTION * texture)
