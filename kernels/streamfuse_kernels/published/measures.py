"""Measures of detail at each pixel: from its 3x3 neighbourhood with the edge repeated, and local variability."""

import numpy as np

from ..jit import exact_kernel, inline, kernel
from .planes import decay

_TWO = np.float32(2)

RESTART = 64
"""Running sums start afresh at multiples of this row, so that rounding does not depend on the bands."""


@inline
def pad_rows(plane: np.ndarray, row: int, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Copy a row and its two neighbours into `lines`, which is (3, columns + 2), and give them from the top."""
    rows, columns = plane.shape
    for offset in range(3):
        source = plane[min(max(row + offset - 1, 0), rows - 1)]
        target = lines[offset]
        for column in range(columns):
            target[column + 1] = source[column]
        target[0], target[columns + 1] = source[0], source[columns - 1]
    return lines[0], lines[1], lines[2]


@kernel
def tenengrad(plane: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """The squared length of the Sobel gradient."""
    lines = np.empty((3, plane.shape[1] + 2), np.float32)
    for row in range(start, stop):
        above, level, below = pad_rows(plane, row, lines)
        target = out[row]
        for left in range(target.size):
            falling, rising = below[left + 2] - above[left], above[left + 2] - below[left]
            across = falling + rising + _TWO * (level[left + 2] - level[left])
            down = falling - rising + _TWO * (below[left + 1] - above[left + 1])
            target[left] = across * across + down * down


@kernel
def squared_steps(plane: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """The sum of the squared steps along the row, the column and both diagonals: modified spatial frequency's term."""
    lines = np.empty((3, plane.shape[1] + 2), np.float32)
    for row in range(start, stop):
        above, level, _ = pad_rows(plane, row, lines)
        target = out[row]
        for left in range(target.size):
            across, down = level[left + 1] - level[left], level[left + 1] - above[left + 1]
            falling, rising = level[left + 1] - above[left], above[left + 1] - level[left]
            target[left] = across * across + down * down + falling * falling + rising * rising


@kernel
def roughness(plane: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """The square of Immerkaer's (1996) mask, which is blind to straight edges, scaled to the variance of noise."""
    lines = np.empty((3, plane.shape[1] + 2), np.float32)
    for row in range(start, stop):
        above, level, below = pad_rows(plane, row, lines)
        target = out[row]
        for left in range(target.size):
            corners = above[left] + above[left + 2] + below[left] + below[left + 2]
            sides = above[left + 1] + below[left + 1] + level[left] + level[left + 2]
            response = corners - _TWO * (sides - _TWO * level[left + 1])
            target[left] = response * response * np.float32(1 / 36)


@kernel
def log_energy(plane: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """x^2 log(1 + x^2): Shannon's term for the energy of a base layer, made positive and rising everywhere."""
    for row in range(start, stop):
        source, target = plane[row], out[row]
        for column in range(target.size):
            square = source[column] * source[column] + np.float32(1e-6)
            target[column] = square * np.log1p(square)


@inline
def _count(line: np.ndarray, sign: float, sums: np.ndarray, squares: np.ndarray) -> None:
    for column in range(line.size):
        value = np.float64(line[column])
        sums[column] += sign * value
        squares[column] += sign * value * value


@exact_kernel
def variability(plane: np.ndarray, radius: int, out: np.ndarray, start: int, stop: int) -> None:
    """The RMS difference between each pixel and its neighbours within `radius` that lie in the picture (eq. 4.8)."""
    rows, columns = plane.shape
    side = 2 * radius + 1
    sums = np.zeros(columns + side)
    squares = np.zeros(columns + side)
    widths = np.empty(columns)
    window_sums, window_squares = np.zeros(columns + side), np.zeros(columns + side)
    for column in range(columns):
        widths[column] = min(column + radius + 1, columns) - max(column - radius, 0)
    for row in range(start, stop):
        top, bottom = max(row - radius, 0), min(row + radius + 1, rows)
        first = row + radius
        if row == start or row % RESTART == 0:
            sums[:] = 0
            squares[:] = 0
            first = top
        elif top > 0:
            _count(plane[top - 1], -1.0, sums[radius + 1 :], squares[radius + 1 :])
        for entering in range(first, bottom):
            _count(plane[entering], 1.0, sums[radius + 1 :], squares[radius + 1 :])
        total = total_square = 0.0
        for column in range(columns + side):
            total, total_square = total + sums[column], total_square + squares[column]
            window_sums[column] = total
            window_squares[column] = total_square
        line = plane[row]
        target = out[row]
        right_sums = window_sums[side:]
        right_squares = window_squares[side:]
        for column in range(columns):
            value = np.float64(line[column])
            count = widths[column] * (bottom - top)
            linear, square = right_sums[column] - window_sums[column], right_squares[column] - window_squares[column]
            spread = np.float32(square - 2 * value * linear + count * value * value)
            target[column] = np.sqrt(max(spread, np.float32(0)) / np.float32(max(count - 1, 1.0)))


@kernel
def softmax_share(
    score: np.ndarray, opens: bool, highest: np.ndarray, total: np.ndarray, start: int, stop: int
) -> None:
    """Turn a source's score into exp(score) over the sum of that for the sources so far; the first one `opens`.

    `total` is that sum divided by exp(`highest`), so nothing overflows.
    """
    for row in range(start, stop):
        scores, peaks, totals = score[row], highest[row], total[row]
        for column in range(scores.size):
            new, old, earlier = scores[column], peaks[column], totals[column]
            ratio = decay(abs(new - old))
            leads = opens | (new > old)
            weight = np.float32(1) if leads else ratio
            earlier = np.float32(0) if opens else earlier * ratio if leads else earlier
            peaks[column] = new if leads else old
            totals[column] = earlier + weight
            scores[column] = weight / (earlier + weight)


@kernel
def disbelief(score: np.ndarray, lowest: float, span: float, doubt: float, start: int, stop: int) -> None:
    """Turn variability into one minus the plausibility of blur (eq. 4.11 to 4.14), whose least marks the winner."""
    origin = np.float32(lowest)
    slope = np.float32((1 - doubt) / span)
    for row in range(start, stop):
        scores = score[row]
        for column in range(scores.size):
            scores[column] = (scores[column] - origin) * slope
