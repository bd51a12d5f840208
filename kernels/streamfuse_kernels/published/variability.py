"""Local variability (Wahyuni, 2018) and the weights that come of it."""

import numpy as np

from ..jit import exact_kernel, inline, kernel
from .arithmetic import decay

RESTART = 64
"""Running sums start afresh at multiples of this row, so that rounding does not depend on the bands."""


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
    sums, squares, widths = np.zeros(columns + side), np.zeros(columns + side), np.empty(columns)
    window_sums, window_squares = np.zeros(columns + side), np.zeros(columns + side)
    for column in range(columns):
        widths[column] = min(column + radius + 1, columns) - max(column - radius, 0)
    for row in range(start, stop):
        top, bottom = max(row - radius, 0), min(row + radius + 1, rows)
        first = row + radius
        if row == start or row % RESTART == 0:
            sums[:], squares[:], first = 0, 0, top
        elif top > 0:
            _count(plane[top - 1], -1.0, sums[radius + 1 :], squares[radius + 1 :])
        for entering in range(first, bottom):
            _count(plane[entering], 1.0, sums[radius + 1 :], squares[radius + 1 :])
        total = total_square = 0.0
        for column in range(columns + side):
            total, total_square = total + sums[column], total_square + squares[column]
            window_sums[column], window_squares[column] = total, total_square
        line, target, right_sums, right_squares = plane[row], out[row], window_sums[side:], window_squares[side:]
        for column in range(columns):
            value, count = np.float64(line[column]), widths[column] * (bottom - top)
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
            ratio, leads = decay(abs(new - old)), opens | (new > old)
            weight = np.float32(1) if leads else ratio
            earlier = np.float32(0) if opens else earlier * ratio if leads else earlier
            peaks[column], totals[column] = new if leads else old, earlier + weight
            scores[column] = weight / (earlier + weight)


@kernel
def disbelief(score: np.ndarray, lowest: float, span: float, doubt: float, start: int, stop: int) -> None:
    """Turn variability into one minus the plausibility of blur (eq. 4.11 to 4.14), whose least marks the winner."""
    origin, slope = np.float32(lowest), np.float32((1 - doubt) / span)
    for row in range(start, stop):
        scores = score[row]
        for column in range(scores.size):
            scores[column] = (scores[column] - origin) * slope
