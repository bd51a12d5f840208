"""Local statistics, worked out strip by strip so that a large picture needs little memory and stays in cache."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

FLAT = 1e-8
"""A variance below this is rounding error."""
_STRIP_PIXELS = 2**16


def strips(planes: Sequence[np.ndarray], window: int) -> Iterator[list[np.ndarray]]:
    """The planes as float64 bands of rows, overlapping so that every place of a square window is in just one."""
    rows, columns = planes[0].shape
    step = max(_STRIP_PIXELS // columns, 4 * window)
    for top in range(0, rows - window + 1, step):
        yield [plane[top : top + step + window - 1].astype(np.float64) for plane in planes]


def gaussian(size: int, sigma: float) -> np.ndarray:
    return cv2.getGaussianKernel(size, sigma)


def local_mean(plane: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The weighted mean of each window that lies wholly inside the plane."""
    filtered = cv2.sepFilter2D(plane, cv2.CV_64F, taps, taps, anchor=(0, 0))
    return filtered[: plane.shape[0] - len(taps) + 1, : plane.shape[1] - len(taps) + 1]


class Moments:
    """The mean and variance of a float64 plane in each window."""

    def __init__(self, plane: np.ndarray, taps: np.ndarray) -> None:
        self._plane = plane
        self._taps = taps
        self.mean = local_mean(plane, taps)
        self.squared_mean = self.mean**2
        self.variance = local_mean(plane**2, taps) - self.squared_mean

    def covariance(self, other: "Moments") -> np.ndarray:
        return local_mean(self._plane * other._plane, self._taps) - self.mean * other.mean


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float, minimum: float = 0.0) -> np.ndarray:
    """`top / bottom`, and `otherwise` where `bottom` is no more than `minimum`."""
    return np.divide(top, bottom, out=np.full_like(top, otherwise), where=bottom > minimum)
