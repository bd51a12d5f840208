"""Measures of gradients."""

from collections.abc import Sequence

import cv2
import numpy as np

from .windows import ratio, strips

_DIAGONAL_WEIGHT = 0.5**0.5


def qabf(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """How much of the sources' edge strength and direction is kept, from 0 to 1 (Xydeas and Petrovic, 2000)."""
    kept = there = 0.0
    for result, *originals in strips([np.pad(plane, 1) for plane in (fused, *sources)], 3):
        fused_strength, fused_angle = _sobel(result)
        for strength, angle in map(_sobel, originals):
            alike = ratio(np.minimum(strength, fused_strength), np.maximum(strength, fused_strength), 1)
            parallel = 1 - np.abs(angle - fused_angle) * np.float32(2 / np.pi)
            loss = (1 + np.exp(15 * (0.5 - alike))) * (1 + np.exp(22 * (0.8 - parallel)))
            kept += float((strength / loss).sum())
            there += float(strength.sum())
    return 0.9994 * 0.9879 * kept / there if there else 0.0


def edge_strength(plane: np.ndarray) -> np.ndarray:
    """The Sobel gradient's length, as float32."""
    return cv2.magnitude(*_gradients(plane))


def average_gradient(plane: np.ndarray) -> float:
    """The mean, over the pixels, of the root mean square of the two forward differences."""
    values = plane.astype(np.float32)
    corner = values[:-1, :-1]
    lengths = cv2.magnitude(values[1:, :-1] - corner, values[:-1, 1:] - corner)
    return float(lengths.mean(dtype=np.float64)) * 0.5**0.5


def spatial_frequency(plane: np.ndarray) -> float:
    """The root of the squared differences along rows and columns, per pixel."""
    return float(np.sqrt((_energy([plane], 0) + _energy([plane], 1)) / plane.size))


def qsf(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """The relative error of the spatial frequency in four directions (Li, 2019, eq. 2.38 to 2.44).

    Below 0 detail was lost, and above 0 some was invented.
    """
    weights = (1, 1, _DIAGONAL_WEIGHT, _DIAGONAL_WEIGHT)
    found, wanted = (
        sum(weight * _energy(planes, direction) for direction, weight in enumerate(weights)) ** 0.5
        for planes in ([fused], sources)
    )
    # Flat sources count as having one step of one grey level, which keeps the ratio finite.
    return (found - wanted) / max(wanted, 1)


def _energy(planes: Sequence[np.ndarray], direction: int) -> float:
    """The sum of squares of the planes' largest difference to the neighbour across, down or on a diagonal."""
    here, there = [
        (np.s_[:, 1:], np.s_[:, :-1]),
        (np.s_[1:, :], np.s_[:-1, :]),
        (np.s_[1:, 1:], np.s_[:-1, :-1]),
        (np.s_[1:, :-1], np.s_[:-1, 1:]),
    ][direction]
    largest = np.zeros(planes[0][here].shape, np.float32)
    for plane in planes:
        np.maximum(largest, np.abs(np.subtract(plane[here], plane[there], dtype=np.float32)), out=largest)
    return cv2.norm(largest, cv2.NORM_L2SQR)


def _gradients(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = plane.astype(np.float32)
    return cv2.Sobel(values, cv2.CV_32F, 1, 0), cv2.Sobel(values, cv2.CV_32F, 0, 1)


def _sobel(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edge strength and angle (above -pi/2, up to pi/2) inside a border of one pixel."""
    across, down = (gradient[1:-1, 1:-1] for gradient in _gradients(padded))
    slope = np.divide(down, across, out=np.full_like(down, np.inf), where=across != 0)
    return cv2.magnitude(across, down), np.arctan(slope)
