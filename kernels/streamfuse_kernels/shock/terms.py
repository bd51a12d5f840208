"""The terms of the filter on 3x3 pixels, which the full and the real-time kernels share.

They read 2-D arrays made by `padded`: each row starts at column `SPAN`, and `repeat_ends` gives it one more pixel at
each end.
"""

import numpy as np
from numpy.typing import DTypeLike

from ..jit import inline
from ..lanes import Vector, least, load, most
from .shares import as_share, real, times

SPAN = 32
"""The lanes of a vector."""
_LINE = 64

Window = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]
"""Three rows of three pixels."""
Direction = tuple[Vector, Vector, Vector]
"""The shares of the vertical, the twisted and the horizontal difference in a second derivative."""


def padded(rows: tuple[int, ...], columns: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros, with whole pairs of vectors in each row and one more vector at each end, starting on a cache line."""
    shape = *rows, columns + -columns % (2 * SPAN) + 2 * SPAN
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :][:size].view(dtype).reshape(shape)


@inline
def repeat_ends(rows: np.ndarray, row: int, columns: int) -> None:
    rows[row, SPAN - 1], rows[row, SPAN + columns] = rows[row, SPAN], rows[row, SPAN + columns - 1]


@inline
def _three(rows: np.ndarray, row: int, at: int) -> tuple[Vector, Vector, Vector]:
    return load(rows, (row, at - 1), SPAN), load(rows, (row, at), SPAN), load(rows, (row, at + 1), SPAN)


@inline
def window(rows: np.ndarray, above: int, here: int, below: int, at: int) -> Window:
    return _three(rows, above, at) + _three(rows, here, at) + _three(rows, below, at)


@inline
def gradient(pixels: Window) -> tuple[Vector, Vector]:
    """Twice the slopes down and to the right."""
    return real(pixels[7] - pixels[1]), real(pixels[5] - pixels[3])


@inline
def across_edge(pixels: Window, softness: np.float32) -> Direction:
    """The gradient's direction. A `gradient` whose square is well under `softness` is no edge, and has no shares."""
    down, right = gradient(pixels)
    scale, like = 1 / (down * down + right * right + softness), pixels[4]
    lean = down * scale
    return as_share(down * lean, like), as_share(right * lean * 0.5, like), as_share(right * right * scale, like)


@inline
def curvatures(pixels: Window, direction: Direction) -> tuple[Vector, Vector]:
    """The second derivative in a direction, and the rest of the Laplacian: across an edge, and along it."""
    a, b, c, d, e, f, g, h, i = pixels
    vertical, horizontal = b + h - e - e, d + f - e - e
    across = times(vertical, direction[0]) + times(a + i - c - g, direction[1]) + times(horizontal, direction[2])
    return across, vertical + horizontal - across


@inline
def _minmod(back: Vector, forth: Vector) -> Vector:
    return most(most(least(back, forth), 0 - most(back, forth)), 0)


@inline
def limited_slopes(pixels: Window) -> tuple[Vector, Vector]:
    """The slopes' sizes under the minmod limiter. They are 0 at an extreme, so that a shock never overshoots."""
    centre = pixels[4]
    return _minmod(centre - pixels[1], pixels[7] - centre), _minmod(centre - pixels[3], pixels[5] - centre)
