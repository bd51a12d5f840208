"""Paint the missing pixels of patches from their chosen atoms (Li, eq. 3.18). A row of a patch is one vector."""

import numpy as np

from ..jit import inline, kernel
from ..lanes import Vector, cast, fill, least, load, most, store, total
from . import LEVEL

_LANES = 16
_FAR = 0.02  # far from every known pixel, nothing is carried
_KNOWN = 3  # in the buffer of misses, after the channels


def nearness_table(side: int) -> np.ndarray:
    """How much one pixel counts for another, by their offset from row `side - 1` and the middle column."""
    down, right = np.ogrid[1 - side : side, -_LANES:_LANES]
    return (np.maximum(down**2 + right**2, 1) ** -2.0).astype(np.float32)


@inline
def _floats(flat: np.ndarray, start: int) -> Vector:
    return cast(cast(load(flat, (start,), _LANES), np.int32), np.float32)


@inline
def _positive(values: Vector) -> Vector:
    """1.0 where a whole number is over 0, and 0.0 elsewhere."""
    return cast(least(most(values, 0), 1), np.float32)


@inline
def _carry(misses: np.ndarray, nearness: np.ndarray, row: int) -> tuple[Vector, Vector, Vector]:
    """For each channel, the mean of the misses near each pixel of a row."""
    side = misses.shape[1]
    first = second = third = weight = fill(np.float32(0), _LANES)
    for down in range(side):
        for right in range(side):
            if misses[_KNOWN, down, right]:
                near = load(nearness, (row - down + side - 1, _LANES - right), _LANES)
                first, second = first + near * misses[0, down, right], second + near * misses[1, down, right]
                third, weight = third + near * misses[2, down, right], weight + near
    scale = 1 / (weight + _FAR)
    return first * scale, second * scale, third * scale


@kernel
def paint(
    picture: np.ndarray,
    when: np.ndarray,
    corners: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
    nearness: np.ndarray,
    errors: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Fill the pixels of steps `start` to `stop`, each from the patches at its `positions` (steps, atoms) by `weights`.

    What the atoms miss on the known pixels is carried into the filled ones by `nearness`, so that no seam shows; its
    mean square, in 8-bit levels, goes to `errors`. A step with no weight interpolates. There are at most 3 channels.
    """
    channels, columns, side = len(picture), picture.shape[2], (len(nearness) + 1) // 2
    flat, marks, zero = picture.reshape(-1), when.reshape(-1), fill(np.float32(0), _LANES)
    guesses, misses = np.zeros((_KNOWN + 1, side, _LANES), np.float32), np.zeros((_KNOWN + 1, side, _LANES), np.float32)
    for lane in range(side):
        guesses[_KNOWN, 0, lane] = 1
    inside = load(guesses, (_KNOWN, 0, 0), _LANES)
    for step in range(start, stop):
        corner, counts, squares = corners[step], zero, zero
        for row in range(side):
            known = _positive(step - load(marks, (corner + row * columns,), _LANES)) * inside
            store(misses, (_KNOWN, row, 0), known)
            counts += known
        for channel in range(channels):
            plane, sums = channel * marks.size, zero
            for row in range(side):
                sums += _floats(flat, plane + corner + row * columns) * load(misses, (_KNOWN, row, 0), _LANES)
            mean = total(sums) / total(counts)
            for row in range(side):
                guess, line = zero + mean, plane + row * columns
                for atom in range(weights.shape[1]):
                    guess += (_floats(flat, line + positions[step, atom]) - mean) * weights[step, atom]
                miss = (_floats(flat, line + corner) - guess) * load(misses, (_KNOWN, row, 0), _LANES)
                store(guesses, (channel, row, 0), guess)
                store(misses, (channel, row, 0), miss)
                squares += miss * miss
        errors[step] = total(squares) / (total(counts) * channels * LEVEL**2)
        for row in range(side):
            line = corner + row * columns
            missing = _positive(1 - abs(load(marks, (line,), _LANES) - step)) * inside
            if total(missing):
                carried = _carry(misses, nearness, row)
                for channel in range(channels):
                    at = channel * marks.size + line
                    value = least(most(load(guesses, (channel, row, 0), _LANES) + carried[channel] + 0.5, 0), 65535)
                    value = value * missing + _floats(flat, at) * (1 - missing)
                    store(flat, (at,), cast(cast(value, np.int32), np.uint16))
