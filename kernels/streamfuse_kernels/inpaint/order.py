"""Criminisi's fill order (Li, eq. 3.1 to 3.4): go on where most is known and the strongest edge runs into the hole."""

import numpy as np

from ..jit import exact_kernel, inline
from . import LEVEL, UNFILLED

_NO_EDGE = 0.002  # so that confidence still orders a flat front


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
                normal_down, normal_right, neighbours = normal_down + down, normal_right + right, neighbours + 1
    if not neighbours:
        return -1.0
    strongest = 0.0
    for y in range(row - 2, row + 3):
        for x in range(column - 2, column + 3):
            if max(when[y - 1, x], when[y + 1, x], when[y, x - 1], when[y, x + 1]) < UNFILLED:
                slope_down = float(luma[y + 1, x]) - float(luma[y - 1, x])
                slope_right = float(luma[y, x + 1]) - float(luma[y, x - 1])
                strongest = max(strongest, abs(slope_down * normal_right - slope_right * normal_down))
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
                when[down, right], confidence[down, right] = step, inherited
