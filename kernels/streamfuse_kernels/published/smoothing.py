"""Separable filters, and the pointwise steps of the guided filter (He, Sun and Tang, 2010)."""

import numpy as np

from ..jit import inline, kernel
from .arithmetic import mirrored


@inline
def _add_four(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    ka, kb, kc, kd = taps[0], taps[1], taps[2], taps[3]
    for column in range(out.size):
        out[column] += ka * a[column] + kb * b[column] + kc * c[column] + kd * d[column]


@kernel
def correlate(plane: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray, start: int, stop: int) -> None:
    """Filter both ways with an odd number of taps and mirrored edges, keeping every `stride`th row and column."""
    rows, columns = plane.shape
    radius = taps.size // 2
    padded = np.zeros(taps.size + 3, np.float32)  # so that the taps can go four at a time
    for tap in range(taps.size):
        padded[tap] = taps[tap]
    line, filtered = np.zeros(columns + 2 * radius + 3, np.float32), np.empty(columns, np.float32)
    middle = line[radius : radius + columns]
    for row in range(start, stop):
        middle[:] = 0
        for tap in range(0, taps.size, 4):
            top = row * stride - radius + tap
            a, b = plane[mirrored(top, rows)], plane[mirrored(top + 1, rows)]
            c, d = plane[mirrored(top + 2, rows)], plane[mirrored(top + 3, rows)]
            _add_four(a, b, c, d, padded[tap:], middle)
        for step in range(1, radius + 1):
            line[radius - step] = middle[mirrored(-step, columns)]
            line[radius + columns - 1 + step] = middle[mirrored(columns - 1 + step, columns)]
        target = out[row] if stride == 1 else filtered
        target[:] = 0
        for tap in range(0, taps.size, 4):
            _add_four(line[tap:], line[tap + 1 :], line[tap + 2 :], line[tap + 3 :], padded[tap:], target)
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
