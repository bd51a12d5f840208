"""Figures about a whole frame, read from the small levels of its pyramid."""

import numpy as np

from .jit import kernel

_SAMPLES = 4096


@kernel
def largest_change(store: np.ndarray, start: int, earlier: np.ndarray) -> float:
    """The largest mean difference of a plane's samples from `start` on to its row of `earlier`, which gets them."""
    largest = 0.0
    for plane in range(len(earlier)):
        new, old, total = store[plane][start:], earlier[plane], np.float32(0)
        for at in range(old.size):
            total += abs(new[at] - old[at])
            old[at] = new[at]
        largest = max(largest, total / old.size)
    return largest


@kernel
def two_quantiles(cells: np.ndarray, other: np.ndarray, lower: float, upper: float) -> tuple[float, float]:
    """The grey levels under which these shares of the cells lie, from a grid of a few thousand.

    Cells that equal `other` are left out: there, one source only stands in for the other.
    """
    step = max(int(np.sqrt(cells.size / _SAMPLES)), 1)
    counts, total = np.zeros(256, np.int64), 0
    for row in range(0, cells.shape[0], step):
        for column in range(0, cells.shape[1], step):
            if cells[row, column] != other[row, column]:
                counts[min(int(cells[row, column]), 255)] += 1
                total += 1
    low, high, seen = 0.0, 0.0, 0
    for level in range(256):
        if counts[level]:
            if seen <= lower * total:
                low = level + (lower * total - seen) / counts[level]
            if seen <= upper * total:
                high = level + (upper * total - seen) / counts[level]
        seen += counts[level]
    return low, high
