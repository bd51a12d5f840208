"""Radial lens distortion, and the rectification of one camera of a stereo pair.

Distortion follows Brown's model with one coefficient, about the picture's centre: what a lens shows at the radius r,
an ideal one shows at r (1 + k r^2), where r is 1 in the corners. So k is positive for barrel distortion.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..frame import Shape
from .homography import fault_of, zoom

MIN_DISTORTION = -0.2
MAX_DISTORTION = 0.6
_NEWTON_STEPS = 5


def normalised(points: np.ndarray, shape: Shape) -> np.ndarray:
    """Pixels (..., 2) as offsets from the picture's centre, in half diagonals."""
    return (points - (np.array(shape[::-1]) - 1) / 2) / half_diagonal(shape)


def in_pixels(offsets: np.ndarray, shape: Shape) -> np.ndarray:
    """The reverse of `normalised`."""
    return offsets * half_diagonal(shape) + (np.array(shape[::-1]) - 1) / 2


def pixel_matrix(shape: Shape) -> np.ndarray:
    """`in_pixels` as a matrix."""
    radius = half_diagonal(shape)
    return np.array([[radius, 0, (shape[1] - 1) / 2], [0, radius, (shape[0] - 1) / 2], [0, 0, 1]])


def half_diagonal(shape: Shape) -> float:
    return float(np.hypot(*shape)) / 2


def undistort(offsets: np.ndarray, distortion: float) -> np.ndarray:
    """Where an ideal lens shows what this one shows at the normalised `offsets`."""
    return offsets * (1 + distortion * (offsets[..., :1] ** 2 + offsets[..., 1:] ** 2))


def distort(offsets: np.ndarray, distortion: float) -> np.ndarray:
    """The reverse of `undistort`. Far outside the picture, where the model may fold over, the scale stays constant."""
    if not distortion:
        return offsets
    square = offsets[..., :1] ** 2 + offsets[..., 1:] ** 2
    cubic = np.clip(distortion * square, -0.14, 2.0)
    scale = np.ones_like(cubic)
    for _ in range(_NEWTON_STEPS):
        term = cubic * scale * scale
        scale -= (scale + term * scale - 1) / (1 + 3 * term)
    return offsets * scale


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (..., 2) under a homography. Those at or beyond its horizon land far away."""
    moved = points @ matrix[:, :2].T + matrix[:, 2]
    return moved[..., :2] / np.maximum(moved[..., 2:], 1e-3)


def grid(rows: int, columns: int) -> np.ndarray:
    """The (column, row) of each pixel."""
    return np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1).astype(float)


def source_places(points: np.ndarray, matrix: np.ndarray, distortion: float, source: Shape) -> np.ndarray:
    """Where a source shows points of the first, if an ideal lens would show them under `matrix`."""
    return in_pixels(distort(normalised(transformed(matrix, points), source), distortion), source)


@dataclass(frozen=True, eq=False)
class Rectifier:
    """Takes a camera's pixels to the plane in which both cameras show each point of the scene in the same row.

    That plane's unit is about half the first camera's diagonal.
    """

    shape: Shape
    distortion: float
    homography: np.ndarray
    """From normalised, undistorted coordinates to the plane."""

    def forward(self, points: np.ndarray) -> np.ndarray:
        return transformed(self.homography, undistort(normalised(points, self.shape), self.distortion))

    def backward(self, points: np.ndarray) -> np.ndarray:
        return in_pixels(distort(transformed(np.linalg.inv(self.homography), points), self.distortion), self.shape)


@dataclass(frozen=True, eq=False)
class StereoGeometry:
    """What is fixed about two cameras that stand apart."""

    first: Rectifier
    source: Rectifier
    disparities: tuple[float, float]
    """The least and greatest that were seen: the source's rectified column less the first's."""

    @classmethod
    def of_homography(cls, matrix: np.ndarray, distortion: float, first: Shape, source: Shape) -> Self:
        """The geometry of cameras side by side, in which the plane that `matrix` suits has no disparity."""
        homography = np.linalg.inv(pixel_matrix(first)) @ np.linalg.inv(matrix) @ pixel_matrix(source)
        return cls(
            Rectifier(first, 0.0, np.eye(3)), Rectifier(source, distortion, homography / homography[2, 2]), (0, 0)
        )

    @property
    def middle(self) -> float:
        return sum(self.disparities) / 2

    def source_places(self, points: np.ndarray, disparity: float) -> np.ndarray:
        """Where the source shows these points of the first, if they have this disparity."""
        return self.source.backward(self.first.forward(points) + np.array([disparity, 0]))


def fault_of_geometry(geometry: StereoGeometry) -> str | None:
    """Why no pair of cameras can have this geometry, as the end of a sentence; None if they can."""
    first, source = geometry.first, geometry.source
    shift = np.array([[1, 0, geometry.middle], [0, 1, 0], [0, 0, 1]])
    for camera in first, source:
        if not np.linalg.cond(camera.homography) < 1e3 or camera.homography[2, 2] <= 0:
            return "flattens the picture"
    if not 0.5 < zoom(first.homography, (0, 0)) < 2:
        return "does not keep the first picture's scale"
    between = np.linalg.solve(source.homography, shift @ first.homography)
    matrix = pixel_matrix(source.shape) @ between @ np.linalg.inv(pixel_matrix(first.shape))
    return fault_of(matrix, first.shape, source.shape)
