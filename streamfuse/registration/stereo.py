"""The coarse disparity between two cameras, by semi-global matching of their rectified pictures."""

from math import prod

import numpy as np

from streamfuse_kernels.dense import filters, sgm
from streamfuse_kernels.simd import aligned_zeros

from .lens import Rectifier, StereoGeometry, grid, half_diagonal

_SIDE = 190  # the geometric mean of the sides at which the pictures are matched
_MAX_EXTENT = 1.3  # of the rectified plane from its centre, in half diagonals
_RUN_UP = 24, 6  # columns and rows around a box. Occlusions and repeating patterns are settled along the rows.

Box = tuple[slice, slice]
"""Rows and columns."""


def padded(columns: int) -> int:
    """The width of a map: whole vectors, and at least two."""
    return max(-(-columns // filters.WIDTH), 2) * filters.WIDTH


def planar(points: np.ndarray) -> np.ndarray:
    """(rows, columns, 2) points as the kernels take them: a plane of columns and a plane of rows."""
    return np.ascontiguousarray(np.moveaxis(points, -1, 0), np.float32)


def _part(memory: np.ndarray, *shape: int) -> np.ndarray:
    """A smaller C-contiguous array in the same memory."""
    return memory.reshape(-1)[: prod(shape)].reshape(shape)


class _Rectified:
    """One camera's picture in the rectified plane, at the `points` of that plane."""

    def __init__(self, camera: Rectifier, points: np.ndarray) -> None:
        places = camera.backward(points)
        shape = points.shape[:2]
        self.unseen = np.uint8(255) * ((places < -0.5) | (places > np.array(camera.shape[::-1]) - 0.5)).any(axis=-1)
        self._features = aligned_zeros((sgm.BLURS, sgm.FEATURES, *shape), np.uint8)
        self._places = planar(places)
        self._planes = aligned_zeros((7, *shape), np.float32)

    def describe(self, light: np.ndarray, factor: int, gain: float, blur: int, window: Box) -> np.ndarray:
        """The features of a window, for the copy `blur` and the one before it."""
        places = np.ascontiguousarray(self._places[:, *window])
        planes = _part(self._planes, len(self._planes), *places.shape[1:])
        features = _part(self._features, sgm.BLURS, sgm.FEATURES, *places.shape[1:])
        filters.sample(light, places, float(factor), planes[0])
        sgm.describe(planes[0], gain, (blur - 1, blur), planes[1:], features)
        return features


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
        self._volumes = aligned_zeros((2, rows, columns, sgm.DISPARITIES), np.uint8)
        self._maps = aligned_zeros((3, rows, columns), np.float32)
        self._results = aligned_zeros(self._cells.shape, np.float32)

    def match(
        self, lights: tuple[np.ndarray, np.ndarray], factors: tuple[int, int], gain: float, soft: bool, box: Box
    ) -> np.ndarray:
        """For a box of cells: the disparity in steps, and whether the source sees each. The next call overwrites them.

        `lights` are both pictures, reduced by `factors`, and `gain` brings the source's levels to the first's.
        `soft` suits cameras whose blur differs by more than about 1.5% of the picture's width.
        """
        start, stop, _ = box[1].indices(self._cells.shape[2])
        whole = _whole_vectors(start, stop, self._cells.shape[2])
        cells = self._cells[:, box[0], whole]
        down, across = self._window(cells)
        wider = down, slice(across.start, across.stop + sgm.DISPARITIES)
        blur = 2 if soft else 1
        first = self._first.describe(lights[0], factors[0], 1.0, blur, (down, across))
        source = self._source.describe(lights[1], factors[1], gain, blur, wider)
        unseen = np.ascontiguousarray(self._source.unseen[wider])
        costs, sums = _part(self._volumes, 2, *first.shape[2:], sgm.DISPARITIES)
        raw, disparity, visible = _part(self._maps, 3, *first.shape[2:])
        sgm.aggregate(first, source, unseen, blur, costs, sums)
        sgm.choose(costs, sums, unseen, raw, visible)
        sgm.median(raw, disparity)
        disparity -= sgm.DISPARITIES / 2
        cells = cells - np.array([across.start, down.start], np.float32)[:, None, None]
        results = _part(self._results, *cells.shape)
        filters.sample(disparity, cells, 1.0, results[0])
        filters.sample(visible, cells, 1.0, results[1])
        return results[..., start - whole.start : stop - whole.start]

    def _window(self, cells: np.ndarray) -> Box:
        """The part of the rectified plane that holds these cells, and in which their paths can settle."""
        rim = np.hstack([cells[:, 0], cells[:, -1], cells[:, :, 0], cells[:, :, -1]])
        left, top = np.maximum(rim.min(axis=1).astype(int) - _RUN_UP, 0).tolist()
        right, bottom = (rim.max(axis=1).astype(int) + 2 + _RUN_UP).tolist()
        return slice(top, bottom), _whole_vectors(left, right, self._maps.shape[2])


def _whole_vectors(start: int, stop: int, width: int) -> slice:
    """These columns of a map, and as few more as a kernel needs."""
    count = min(padded(stop - start), width)
    start = min(start, width - count)
    return slice(start, start + count)
