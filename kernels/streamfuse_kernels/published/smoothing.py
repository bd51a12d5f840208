"""Separable filters, and the pointwise steps of the guided filter (He, Sun and Tang, 2010)."""

import numpy as np

from ..jit import kernel
from ..lanes import fill, load, load_within, store, store_within
from .arithmetic import mirrored

_WIDE = 64  # columns whose sums stay in registers


@kernel
def correlate(plane: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray, start: int, stop: int) -> None:
    """Filter both ways with an odd number of taps and mirrored edges, keeping every `stride`th row and column."""
    rows, columns = plane.shape
    radius, reached = taps.size // 2, np.empty(taps.size, np.int64)
    line, filtered = np.zeros(columns + 2 * radius + _WIDE, np.float32), np.empty(columns + _WIDE, np.float32)
    for row in range(start, stop):
        for tap in range(taps.size):
            reached[tap] = mirrored(row * stride - radius + tap, rows)
        for left in range(0, columns, _WIDE):
            total = fill(np.float32(0), _WIDE)
            for tap in range(taps.size):
                total += load_within(plane, (reached[tap], left), _WIDE) * taps[tap]
            store(line, (radius + left,), total)
        for step in range(1, radius + 1):
            line[radius - step] = line[radius + mirrored(-step, columns)]
            line[radius + columns - 1 + step] = line[radius + mirrored(columns - 1 + step, columns)]
        target = out[row] if stride == 1 else filtered
        for left in range(0, columns, _WIDE):
            total = fill(np.float32(0), _WIDE)
            for tap in range(taps.size):
                total += load(line, (left + tap,), _WIDE) * taps[tap]
            store_within(target, (left,), total)
        if stride > 1:
            for column in range(out.shape[1]):
                out[row, column] = filtered[column * stride]


@kernel
def fit_lines(
    guide: np.ndarray, value: np.ndarray, square: np.ndarray, product: np.ndarray, epsilon: float, start: int, stop: int
) -> None:
    """From the window means of guide, value, guide^2 and guide * value: the slope in `product`, the lift in `value`."""
    damping = np.float32(epsilon)
    for row in range(start, stop):
        g, v, gg, gv = guide[row], value[row], square[row], product[row]
        for column in range(g.size):
            variance = max(gg[column] - g[column] * g[column], np.float32(0))
            slope = (gv[column] - g[column] * v[column]) / (variance + damping)
            gv[column], v[column] = slope, v[column] - slope * g[column]
