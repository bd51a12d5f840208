"""Separable filters, the guided filter's pointwise steps (He, Sun and Tang, 2010), and multi-scale transforms.

Those are the Laplacian pyramid's expansion, and on 2x2 blocks Haar's transform and the multi-resolution SVD's.
"""

import numpy as np

from ..jit import kernel
from ..simd import fill, load, load_within, store, store_within
from .planes import mirrored

_WIDE = 64  # columns whose sums stay in registers

PYRAMID_TAPS = np.array([0.05, 0.25, 0.4, 0.25, 0.05], np.float32)
"""Burt and Adelson's kernel, with a = 0.4."""


@kernel
def correlate(plane: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray, start: int, stop: int) -> None:
    """Filter both ways with an odd number of taps and mirrored edges, keeping every `stride`th row and column."""
    rows, columns = plane.shape
    radius = taps.size // 2
    reached = np.empty(taps.size, np.int64)
    line = np.zeros(columns + 2 * radius + _WIDE, np.float32)
    filtered = np.empty(columns + _WIDE, np.float32)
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
            gv[column] = slope
            v[column] = v[column] - slope * g[column]


@kernel
def add_expanded(small: np.ndarray, sign: float, out: np.ndarray, start: int, stop: int) -> None:
    """Add `sign` times `small`, enlarged to twice its size with `PYRAMID_TAPS`, to `out`."""
    rows, columns = small.shape
    line = np.empty(columns + 2, np.float32)
    middle, right = line[1:], line[2:]
    for row in range(start, stop):
        centre = row // 2
        target = out[row]
        above = small[max(centre - 1, 0)]
        level = small[centre]
        below = small[min(centre + 1, rows - 1)]
        taps = (0.0, 0.5, 0.5) if row % 2 else (0.1, 0.8, 0.1)
        ka, kb, kc = np.float32(sign * taps[0]), np.float32(sign * taps[1]), np.float32(sign * taps[2])
        for column in range(columns):
            middle[column] = ka * above[column] + kb * level[column] + kc * below[column]
        line[0], line[columns + 1] = line[1], line[columns]
        for column in range(target.size // 2):
            target[2 * column] += np.float32(0.8) * middle[column] + np.float32(0.1) * (line[column] + right[column])
            target[2 * column + 1] += np.float32(0.5) * (middle[column] + right[column])
        if target.size % 2:
            target[-1] += np.float32(0.9) * line[columns] + np.float32(0.1) * line[columns - 1]


@kernel
def split_blocks(plane: np.ndarray, basis: np.ndarray, bands: np.ndarray, start: int, stop: int) -> None:
    """bands[k] = basis[k] . each 2x2 block read row by row, for band rows `start` to `stop`. An odd edge repeats."""
    rows, columns = plane.shape
    for row in range(start, stop):
        upper, lower = plane[2 * row], plane[min(2 * row + 1, rows - 1)]
        for band in range(4):
            ka, kb, kc, kd = basis[band, 0], basis[band, 1], basis[band, 2], basis[band, 3]
            target = bands[band, row]
            for column in range(columns // 2):
                left, right = 2 * column, 2 * column + 1
                target[column] = ka * upper[left] + kb * upper[right] + kc * lower[left] + kd * lower[right]
            if columns % 2:
                target[-1] = (ka + kb) * upper[-1] + (kc + kd) * lower[-1]


@kernel
def join_blocks(bands: np.ndarray, basis: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """The inverse of `split_blocks` for an orthonormal basis."""
    for row in range(start, stop):
        a = bands[0, row // 2]
        b = bands[1, row // 2]
        c = bands[2, row // 2]
        d = bands[3, row // 2]
        target = out[row]
        left, right = 2 * (row % 2), 2 * (row % 2) + 1
        la, lb, lc, ld = basis[0, left], basis[1, left], basis[2, left], basis[3, left]
        ra, rb, rc, rd = basis[0, right], basis[1, right], basis[2, right], basis[3, right]
        for column in range(target.size // 2):
            target[2 * column] = la * a[column] + lb * b[column] + lc * c[column] + ld * d[column]
            target[2 * column + 1] = ra * a[column] + rb * b[column] + rc * c[column] + rd * d[column]
        if target.size % 2:
            target[-1] = la * a[-1] + lb * b[-1] + lc * c[-1] + ld * d[-1]


@kernel
def keep_larger(plane: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Of `plane` and `out`, leave in `out` whichever is further from 0."""
    for row in range(start, stop):
        offered, target = plane[row], out[row]
        for column in range(target.size):
            new, old = offered[column], target[column]
            target[column] = new if abs(new) > abs(old) else old


@kernel
def band_products(bands: np.ndarray, products: np.ndarray, start: int, stop: int) -> None:
    """products[row] = the 4x4 inner products of that row of the four bands."""
    for row in range(start, stop):
        for first in range(4):
            for second in range(first + 1):
                a = bands[first, row]
                b = bands[second, row]
                total = 0.0
                for column in range(a.size):
                    total += np.float64(a[column]) * np.float64(b[column])
                products[row, first, second] = products[row, second, first] = total
