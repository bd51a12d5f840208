"""How well a transform lays one picture on another, tile by tile, and the step that improves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamfuse_kernels import matching

from ...frame import Shape
from .fit import newton_step
from .geometry import distances, project, scaling, within, zoom
from .picture import Picture, orientations

_NEAR = [(column, row) for row in (-1, 0, 1) for column in (-1, 0, 1)]
_RING = [(4, 0), (3, 3), (0, 4), (-3, 3), (-4, 0), (-3, -3), (0, -4), (3, -3)]
_SHIFTS = np.array(_NEAR + _RING)
_BORDER = 5


class Tiling:
    """About 400 squares on a picture of `shape` that is reduced by `factor`."""

    def __init__(self, shape: Shape, factor: int) -> None:
        rows, columns = shape[0] // factor, shape[1] // factor
        self.shape, self.factor, self.enlarge = shape, factor, scaling(factor, factor)
        self.side = side = int(np.clip(np.sqrt(rows * columns) / 20, 6, 32))
        self.counts = max(rows - 2 * _BORDER, 0) // side, max(columns - 2 * _BORDER, 0) // side
        self.top, self.left = (rows - self.counts[0] * side) // 2, (columns - self.counts[1] * side) // 2
        places = np.indices(self.counts).reshape(2, -1).T[:, ::-1] * side + (self.left, self.top) + (side - 1) / 2
        self.centres = project(self.enlarge, places)
        """(tiles, 2) columns and rows at the full size."""

    def cut(self, level: np.ndarray) -> np.ndarray:
        """The (tiles, pixels) values of the reduced picture."""
        (rows, columns), side = self.counts, self.side
        covered = level[self.top : self.top + rows * side, self.left : self.left + columns * side]
        return covered.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(-1, side * side)

    def seen(self, matrix: np.ndarray, source: Shape) -> np.ndarray:
        """Which tiles lie in a source's view."""
        margin = (self.side / 2 + 2) * self.factor * zoom(matrix, self.shape)
        return within(project(matrix, self.centres), source, margin)


@dataclass(frozen=True, eq=False)
class Match:
    """The correlation of two pictures' edges under `matrix`, with the first reduced by `factor`."""

    matrix: np.ndarray
    factor: int
    shape: Shape
    centres: np.ndarray
    """(tiles, 2) columns and rows in the first picture at its full size."""
    scores: np.ndarray
    """(tiles, shifts) mean products; 0 for tiles outside the source's view."""

    @cached_property
    def peaks(self) -> np.ndarray:
        """For each tile, how much better it matches in place than a few pixels off."""
        return self.scores[:, 4] - self.scores[:, 9:].mean(axis=1)

    @cached_property
    def confidence(self) -> float:
        """The peaks' sum in standard deviations of what unrelated pictures give."""
        tempered = np.sign(self.peaks) * np.sqrt(np.abs(self.peaks))  # so that a few strong tiles do not hide the rest
        return float(tempered.sum() / np.sqrt(np.square(tempered).sum() + 1e-3))

    def distance(self, matrix: np.ndarray) -> float:
        """How far another transform moves the tiles that match: the root mean square, in pixels of the first."""
        if not self.peaks.size:
            return 0.0
        squares = np.square(distances(self.matrix, matrix, self.centres))
        return float(np.sqrt(np.average(squares, weights=np.maximum(self.peaks, 1e-9))))

    def dissent(self, other: "Match") -> float:
        """The weight of the tiles that prefer `other`, of the same level, over that of those that prefer this match."""
        gains = (self.peaks - other.peaks)[self.scores.any(axis=1) & other.scores.any(axis=1)]
        return float(np.square(gains[gains < 0]).sum() / (np.square(gains[gains > 0]).sum() + 1e-12))

    def improved(self, freedom: int, stride: float = 1.0) -> np.ndarray:
        """The matrix after one robust Newton step, times `stride`, towards the highest correlation."""
        slopes, bends = self._derivatives()
        change = newton_step(self.centres, slopes * stride, bends, self.shape, self.factor, freedom)
        matrix = self.matrix @ change
        return matrix / matrix[2, 2]

    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Each tile's gradient, and its downward curvature with any upward part left out."""
        a, b, c, d, e, f, g, h, i = self.scores[:, :9].T
        across, down, mixed = 2 * e - d - f, 2 * e - b - h, (c + g - a - i) / 4
        mean, half = (across + down) / 2, (across - down) / 2
        gap = np.hypot(half, mixed) + 1e-12
        most, least = np.maximum(mean + gap - 1e-12, 0), np.maximum(mean - gap, 0)
        mean, share = (most + least) / 2, (most - least) / (2 * gap)
        bends = np.stack([mean + share * half, share * mixed, share * mixed, mean - share * half], axis=1)
        return np.column_stack([f - d, h - b]) / 2, bends.reshape(-1, 2, 2)


def match(first: Picture, source: Picture, matrix: np.ndarray, factor: int) -> Match:
    """Lay `source` on `first` reduced by `factor`, and correlate them."""
    tiling = Tiling(first.shape, factor)
    scores = np.zeros((*tiling.counts, len(_SHIFTS)), np.float32)
    if scores.size:
        field = first.field(factor)
        other = orientations(source.seen(matrix @ tiling.enlarge, field.shape[1:]))
        matching.correlate_tiles(field, other, _SHIFTS, tiling.top, tiling.left, tiling.side, scores)
    scores = scores.reshape(-1, len(_SHIFTS)) * tiling.seen(matrix, source.shape)[:, None] / tiling.side**2
    return Match(matrix, factor, first.shape, tiling.centres, scores)
