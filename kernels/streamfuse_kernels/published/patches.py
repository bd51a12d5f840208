"""Square patches as rows of a matrix. A patch that hangs over a small picture's edge repeats that edge."""

import numpy as np

from ..jit import kernel


@kernel
def gather(plane: np.ndarray, tops: np.ndarray, lefts: np.ndarray, size: int, out: np.ndarray) -> None:
    """Row k of `out` becomes the patch whose corner is (tops[k], lefts[k])."""
    rows, columns = plane.shape
    for patch in range(tops.size):
        for row in range(size):
            line = plane[min(tops[patch] + row, rows - 1)]
            for column in range(size):
                out[patch, row * size + column] = line[min(lefts[patch] + column, columns - 1)]


@kernel
def scatter(patches: np.ndarray, tops: np.ndarray, lefts: np.ndarray, size: int, out: np.ndarray) -> None:
    """Add each patch to `out` at its corner."""
    rows, columns = out.shape
    for patch in range(tops.size):
        top, left = tops[patch], lefts[patch]
        for row in range(min(size, rows - top)):
            for column in range(min(size, columns - left)):
                out[top + row, left + column] += patches[patch, row * size + column]
