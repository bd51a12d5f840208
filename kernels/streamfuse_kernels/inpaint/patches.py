"""Fill a hole patch by patch.

Criminisi's order (Li, eq. 3.1 to 3.4) goes on where most is known and the strongest edge runs into the hole. A patch's
missing pixels are painted from its chosen atoms (eq. 3.18), one SIMD vector a row.
"""

import numpy as np

from ..jit import exact_kernel, inline, kernel
from ..simd import Vector, cast, fill, load, maximum, minimum, store, total
from ..vectors import as_float
from . import LEVEL, UNFILLED

_NO_EDGE = 0.002  # so that confidence still orders a flat front

_SIMD_WIDTH = 16
_FAR = 0.02  # far from every known pixel, nothing is carried
_KNOWN = 3  # in the buffer of misses, after the channels


@inline
def _confidence(confidence: np.ndarray, row: int, column: int, half: int) -> float:
    total = 0.0
    for down in range(row - half, row + half + 1):
        for right in range(column - half, column + half + 1):
            total += confidence[down, right]
    return total / (2 * half + 1) ** 2


@inline
def _edge_into_hole(luma: np.ndarray, when: np.ndarray, row: int, column: int) -> float:
    """The strongest known isophote within two pixels, along the front's normal; -1 if the pixel is not on the front."""
    normal_down = normal_right = neighbours = 0
    for down in range(-1, 2):
        for right in range(-1, 2):
            if when[row + down, column + right] < UNFILLED:
                normal_down = normal_down + down
                normal_right = normal_right + right
                neighbours = neighbours + 1
    if not neighbours:
        return -1.0
    strongest = 0.0
    for y in range(row - 2, row + 3):
        for x in range(column - 2, column + 3):
            if max(when[y - 1, x], when[y + 1, x], when[y, x - 1], when[y, x + 1]) < UNFILLED:
                gradient_down = float(luma[y + 1, x]) - float(luma[y - 1, x])
                gradient_right = float(luma[y, x + 1]) - float(luma[y, x - 1])
                strongest = max(strongest, abs(gradient_down * normal_right - gradient_right * normal_down))
    return strongest / (2 * 255 * LEVEL * max(np.hypot(normal_down, normal_right), 1.0))


@exact_kernel
def rank(
    luma: np.ndarray,
    when: np.ndarray,
    confidence: np.ndarray,
    half: int,
    priority: np.ndarray,
    row_best: np.ndarray,
    box: tuple[int, int, int, int],
) -> None:
    """Renew `priority` (0 off the front) within `box` (top, bottom, left, right), and each row's largest."""
    top, bottom, left, right = box
    for row in range(max(top, 0), min(bottom, len(when))):
        lost_best = False
        for column in range(max(left, 0), min(right, when.shape[1])):
            lost_best |= 0 < row_best[row] == priority[row, column]
            edge = _edge_into_hole(luma, when, row, column) if when[row, column] == UNFILLED else -1.0
            # Confidence falls geometrically into a hole, and must not reach 0.
            trust = max(_confidence(confidence, row, column, half), 1e-30) if edge >= 0 else 0.0
            priority[row, column] = trust * (max(edge, 0.0) + _NO_EDGE)
            row_best[row] = max(row_best[row], priority[row, column])
        if lost_best:
            best = np.float32(0)
            for value in priority[row]:
                best = max(best, value)
            row_best[row] = best


@exact_kernel
def claim(when: np.ndarray, confidence: np.ndarray, row: int, column: int, half: int, step: int) -> None:
    """Give `step` the unfilled pixels of a patch."""
    inherited = _confidence(confidence, row, column, half)
    for down in range(row - half, row + half + 1):
        for right in range(column - half, column + half + 1):
            if when[down, right] == UNFILLED:
                when[down, right] = step
                confidence[down, right] = inherited


def nearness_table(side: int) -> np.ndarray:
    """How much one pixel counts for another, by their offset from row `side - 1` and the middle column."""
    down, right = np.ogrid[1 - side : side, -_SIMD_WIDTH:_SIMD_WIDTH]
    return (np.maximum(down**2 + right**2, 1) ** -2.0).astype(np.float32)


@inline
def _floats(flat: np.ndarray, start: int) -> Vector:
    return as_float(load(flat, (start,), _SIMD_WIDTH))


@inline
def _positive(values: Vector) -> Vector:
    """1.0 where a whole number is over 0, and 0.0 elsewhere."""
    return cast(minimum(maximum(values, 0), 1), np.float32)


@inline
def _carry(misses: np.ndarray, nearness: np.ndarray, row: int) -> tuple[Vector, Vector, Vector]:
    """For each channel, the mean of the misses near each pixel of a row."""
    side = misses.shape[1]
    first = second = third = weight = fill(np.float32(0), _SIMD_WIDTH)
    for down in range(side):
        for right in range(side):
            if misses[_KNOWN, down, right]:
                near = load(nearness, (row - down + side - 1, _SIMD_WIDTH - right), _SIMD_WIDTH)
                first, second = first + near * misses[0, down, right], second + near * misses[1, down, right]
                third = third + near * misses[2, down, right]
                weight = weight + near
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
    channels = len(picture)
    columns = picture.shape[2]
    side = (len(nearness) + 1) // 2
    flat = picture.reshape(-1)
    marks = when.reshape(-1)
    zero = fill(np.float32(0), _SIMD_WIDTH)
    guesses, misses = (
        np.zeros((_KNOWN + 1, side, _SIMD_WIDTH), np.float32),
        np.zeros((_KNOWN + 1, side, _SIMD_WIDTH), np.float32),
    )
    for lane in range(side):
        guesses[_KNOWN, 0, lane] = 1
    inside = load(guesses, (_KNOWN, 0, 0), _SIMD_WIDTH)
    for step in range(start, stop):
        corner = corners[step]
        counts = zero
        squares = zero
        for row in range(side):
            known = _positive(step - load(marks, (corner + row * columns,), _SIMD_WIDTH)) * inside
            store(misses, (_KNOWN, row, 0), known)
            counts += known
        for channel in range(channels):
            plane = channel * marks.size
            sums = zero
            for row in range(side):
                sums += _floats(flat, plane + corner + row * columns) * load(misses, (_KNOWN, row, 0), _SIMD_WIDTH)
            mean = total(sums) / total(counts)
            for row in range(side):
                guess = zero + mean
                line = plane + row * columns
                for atom in range(weights.shape[1]):
                    guess += (_floats(flat, line + positions[step, atom]) - mean) * weights[step, atom]
                miss = (_floats(flat, line + corner) - guess) * load(misses, (_KNOWN, row, 0), _SIMD_WIDTH)
                store(guesses, (channel, row, 0), guess)
                store(misses, (channel, row, 0), miss)
                squares += miss * miss
        errors[step] = total(squares) / (total(counts) * channels * LEVEL**2)
        for row in range(side):
            line = corner + row * columns
            missing = _positive(1 - abs(load(marks, (line,), _SIMD_WIDTH) - step)) * inside
            if total(missing):
                carried = _carry(misses, nearness, row)
                for channel in range(channels):
                    at = channel * marks.size + line
                    value = minimum(
                        maximum(load(guesses, (channel, row, 0), _SIMD_WIDTH) + carried[channel] + 0.5, 0), 65535
                    )
                    value = value * missing + _floats(flat, at) * (1 - missing)
                    store(flat, (at,), cast(cast(value, np.int32), np.uint16))
