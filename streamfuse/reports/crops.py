"""Find the places where pictures differ most."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

_SMALLEST, _LARGEST = 48, 160


class Crop(NamedTuple):
    top: int
    left: int
    side: int

    def of(self, picture: np.ndarray) -> np.ndarray:
        return picture[self.top : self.top + self.side, self.left : self.left + self.side]


def most_different(planes: Sequence[np.ndarray], count: int = 3) -> list[Crop]:
    """Up to `count` squares, well apart, where the planes spread most about their mean; the widest spread first."""
    rows, columns = planes[0].shape
    side = min(max(min(rows, columns) // 8, _SMALLEST), _LARGEST, rows, columns)
    mean = np.zeros((rows, columns), np.float32)
    for plane in planes:
        mean += plane / np.float32(len(planes))
    spread = np.zeros_like(mean)
    for plane in planes:
        spread += np.abs(plane - mean)
    # A window that fades towards its sides puts the difference in the middle of the crop.
    taps = cv2.getGaussianKernel(side, side / 4)
    by_corner = cv2.sepFilter2D(spread, -1, taps, taps, anchor=(0, 0))[: rows - side + 1, : columns - side + 1]
    crops: list[Crop] = []
    apart = side * 3 // 2
    while len(crops) < count and by_corner.max() > -np.inf:
        top, left = map(int, np.unravel_index(by_corner.argmax(), by_corner.shape))
        crops.append(Crop(top, left, side))
        by_corner[max(top - apart, 0) : top + apart, max(left - apart, 0) : left + apart] = -np.inf
    return crops
