"""A picture at the reduced sizes that estimation works on."""

import copy

import numpy as np

from streamfuse_kernels.registration import matching, warp

from ..frame import Shape
from .homography import scaling, zoom
from .lens import grid, source_places

_SOFTNESS = 0.5
_UNBIASED = 0.5  # the one cubic that puts a ramp exactly where it belongs


def orientations(plane: np.ndarray) -> np.ndarray:
    """The (2, rows, columns) field of edge directions of a uint16 plane."""
    field = np.empty((2, *plane.shape), np.float32)
    matching.orient(plane, _SOFTNESS, field)
    return field


class ImagePyramid:
    """A brightness plane, with its reductions made when first needed.

    With a `distortion`, `seen` shows the picture as an ideal lens would.
    """

    def __init__(self, plane: np.ndarray, distortion: float = 0.0) -> None:
        self.distortion = distortion
        self.shape: Shape = (plane.shape[0], plane.shape[1])
        self._plane = np.ascontiguousarray(plane)
        self._levels: dict[int, np.ndarray] = {}
        self._fields: dict[int, np.ndarray] = {}

    def with_distortion(self, distortion: float) -> "ImagePyramid":
        """The same picture and reductions, taken to come from another lens."""
        other = copy.copy(self)
        other.distortion = distortion
        return other

    def level(self, factor: int) -> np.ndarray:
        """The picture `factor` times smaller each way, as uint16. A remainder at the right and bottom is left out."""
        if factor not in self._levels:
            finer = max((known for known in self._levels if factor % known == 0), default=None)
            plane, step = (self._levels[finer], factor // finer) if finer else (self._plane, factor)
            self._levels[factor] = np.empty((self.shape[0] // factor, self.shape[1] // factor), np.uint16)
            matching.shrink(plane, step, self._levels[factor])
        return self._levels[factor]

    def field(self, factor: int) -> np.ndarray:
        if factor not in self._fields:
            self._fields[factor] = orientations(self.level(factor))
        return self._fields[factor]

    def seen(self, matrix: np.ndarray, shape: Shape) -> np.ndarray:
        """A uint16 plane of `shape` whose pixels are this picture's at `matrix @ (column, row, 1)`."""
        factor = int(np.clip(zoom(matrix, shape) + 0.3, 1, min(self.shape)))
        if self.distortion:
            import cv2

            places = (source_places(grid(*shape), matrix, self.distortion, self.shape) + 0.5) / factor - 0.5
            return cv2.remap(
                self.level(factor), places.astype(np.float32), None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
            )
        level = self.level(factor)
        matrix = np.linalg.solve(scaling(factor, factor), matrix)
        if level.shape == shape and np.abs(matrix - np.eye(3)).max() < 1e-9:
            return level
        out = np.empty(shape, np.uint16)
        warp.warp(level, matrix, _UNBIASED, out, 0, shape[0])
        return out
