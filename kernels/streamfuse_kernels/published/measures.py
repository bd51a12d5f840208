"""Measures of detail at each pixel, from its 3x3 neighbourhood with the picture's edge repeated."""

import numpy as np

from ..jit import inline, kernel

_TWO = np.float32(2)


@inline
def pad_rows(plane: np.ndarray, row: int, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Copy a row and its two neighbours into `lines`, which is (3, columns + 2), and give them from the top."""
    rows, columns = plane.shape
    for offset in range(3):
        source, target = plane[min(max(row + offset - 1, 0), rows - 1)], lines[offset]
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
