"""The coarse disparity between two cameras, by semi-global matching of their rectified pictures."""

import numpy as np

from streamfuse_kernels.dense import filters, sgm
from streamfuse_kernels.simd import aligned_zeros

from .lens import Rectifier, StereoGeometry, grid, half_diagonal

_SIDE = 190  # the geometric mean of the sides at which the pictures are matched
_MAX_EXTENT = 1.3  # of the rectified plane from its centre, in half diagonals


def padded(columns: int) -> int:
    """The width of a map: whole vectors, and at least two."""
    return max(-(-columns // filters.WIDTH), 2) * filters.WIDTH


def planar(points: np.ndarray) -> np.ndarray:
    """(rows, columns, 2) points as the kernels take them: a plane of columns and a plane of rows."""
    return np.ascontiguousarray(np.moveaxis(points, -1, 0), np.float32)


class _Rectified:
    """One camera's picture in the rectified plane, at the `points` of that plane."""

    def __init__(self, camera: Rectifier, points: np.ndarray) -> None:
        places = camera.backward(points)
        shape = points.shape[:2]
        self.unseen = np.uint8(255) * ((places < -0.5) | (places > np.array(camera.shape[::-1]) - 0.5)).any(axis=-1)
        self.features = aligned_zeros((sgm.BLURS, sgm.FEATURES, *shape), np.uint8)
        self._places = planar(places)
        self._planes = aligned_zeros((7, *shape), np.float32)

    def describe(self, light: np.ndarray, factor: int, gain: float, copies: tuple[int, int]) -> None:
        filters.sample(light, self._places, float(factor), self._planes[0])
        sgm.describe(self._planes[0], gain, copies, self._planes[1:], self.features)


class StereoMatcher:
    """Gives the disparity at `cells`, which are (rows, columns, 2) points of the first camera.

    The search spans about a quarter of the picture's width, centred on the disparities that the geometry has seen.
    """

    def __init__(self, geometry: StereoGeometry, cells: np.ndarray) -> None:
        shape = geometry.first.shape
        self.step = max(float(np.sqrt(np.prod(shape))) / _SIDE, 1.0) / half_diagonal(shape)
        """One step of disparity, in the rectified plane."""
        rectified = np.clip(geometry.first.forward(cells), -_MAX_EXTENT, _MAX_EXTENT)
        origin = rectified.min(axis=(0, 1))
        columns, rows = ((rectified.max(axis=(0, 1)) - origin) / self.step + 2).astype(int).tolist()
        columns = padded(columns)
        points = origin + grid(rows, columns + sgm.DISPARITIES) * self.step
        self._first = _Rectified(geometry.first, points[:, :columns])
        self._source = _Rectified(
            geometry.source, points + np.array([geometry.middle - sgm.DISPARITIES / 2 * self.step, 0])
        )
        self._cells = planar((rectified - origin) / self.step)
        self._costs, self._sums = aligned_zeros((2, rows, columns, sgm.DISPARITIES), np.uint8)
        self._raw, self._disparity, self._visible = aligned_zeros((3, rows, columns), np.float32)

    def match(
        self,
        lights: tuple[np.ndarray, np.ndarray],
        factors: tuple[int, int],
        gain: float,
        soft: bool,
        out: tuple[np.ndarray, np.ndarray],
    ) -> None:
        """Write the disparity in steps, and whether the source sees each cell, into `out`.

        `lights` are both pictures, reduced by `factors`, and `gain` brings the source's levels to the first's.
        `soft` suits cameras whose blur differs by more than about 1.5% of the picture's width.
        """
        blur = 2 if soft else 1
        self._first.describe(lights[0], factors[0], 1.0, (blur - 1, blur))
        self._source.describe(lights[1], factors[1], gain, (blur - 1, blur))
        unseen = self._source.unseen
        sgm.aggregate(self._first.features, self._source.features, unseen, blur, self._costs, self._sums)
        sgm.choose(self._costs, self._sums, unseen, self._raw, self._visible)
        sgm.median(self._raw, self._disparity)
        self._disparity -= sgm.DISPARITIES / 2
        filters.sample(self._disparity, self._cells, 1.0, out[0])
        filters.sample(self._visible, self._cells, 1.0, out[1])
