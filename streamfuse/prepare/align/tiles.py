"""How well a transform lays one picture on another, tile by tile, and the step that improves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamfuse_kernels import matching

from ...frame import Shape
from .geometry import distances, project, scaling, within, zoom
from .picture import Picture, orientations

_NEAR = [(column, row) for row in (-1, 0, 1) for column in (-1, 0, 1)]
_RING = [(4, 0), (3, 3), (0, 4), (-3, 3), (-4, 0), (-3, -3), (0, -4), (3, -3)]
_SHIFTS = np.array(_NEAR + _RING)
_BORDER = 5
_LONGEST_STEP = 1.5  # pixels of the level: the correlation says nothing about what lies further


def _basis(*entries: dict[tuple[int, int], int]) -> np.ndarray:
    basis = np.zeros((len(entries), 3, 3))
    for matrix, entry in zip(basis, entries, strict=True):
        for index, value in entry.items():
            matrix[index] = value
    return basis


# The ways in which a transform can change, from the most to the least usual.
_CHANGES = _basis(
    {(0, 2): 1},
    {(1, 2): 1},
    {(0, 0): 1, (1, 1): 1},
    {(0, 1): -1, (1, 0): 1},
    {(0, 0): 1, (1, 1): -1},
    {(0, 1): 1, (1, 0): 1},
    {(2, 0): 1},
    {(2, 1): 1},
)
SIMILARITY, PERSPECTIVE = 4, 8
"""How many of those ways a fit may use."""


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
        firmness = np.trace(bends, axis1=1, axis2=2)
        if not firmness.any():
            return self.matrix
        # Tiles that want to go much further than most show something else: a near or a moving object.
        wishes = np.hypot(*slopes.T) / (firmness + 1e-6)
        order = np.argsort(wishes)
        usual = wishes[order[np.searchsorted(np.cumsum(firmness[order]), firmness.sum() / 2)]]
        weights = 1 / (1 + np.square(wishes / (2.5 * usual + 0.02)))

        radius = max(self.shape) / 2
        spread = np.array([[radius, 0, self.shape[1] / 2], [0, radius, self.shape[0] / 2], [0, 0, 1]])
        points = np.column_stack([(self.centres - spread[:2, 2]) / radius, np.ones(len(slopes))])
        moved = (points @ _CHANGES[:freedom].transpose(2, 1, 0).reshape(3, -1)).reshape(-1, 3, freedom)
        motions = moved[:, :2] - points[:, :2, None] * moved[:, 2:]
        weighted = (motions * weights[:, None, None]).reshape(-1, freedom).T
        normal = weighted @ (bends @ motions).reshape(-1, freedom)
        step = np.linalg.solve(normal + 1e-4 * np.trace(normal) * np.eye(freedom), weighted @ slopes.ravel())
        step *= min(stride, _LONGEST_STEP / (np.abs(motions @ step).max() + 1e-9))
        change = np.eye(3) + np.tensordot(step * self.factor / radius, _CHANGES[:freedom], 1)
        matrix = self.matrix @ spread @ change @ np.linalg.inv(spread)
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
    field = first.field(factor)
    rows, columns = field.shape[1:]
    side = int(np.clip(np.sqrt(rows * columns) / 20, 6, 32))
    counts = max(rows - 2 * _BORDER, 0) // side, max(columns - 2 * _BORDER, 0) // side
    top, left = (rows - counts[0] * side) // 2, (columns - counts[1] * side) // 2
    enlarge = scaling(factor, factor)
    scores = np.zeros((*counts, len(_SHIFTS)), np.float32)
    if scores.size:
        other = orientations(source.seen(matrix @ enlarge, (rows, columns)))
        matching.correlate_tiles(field, other, _SHIFTS, top, left, side, scores)
    places = np.indices(counts).reshape(2, -1).T[:, ::-1] * side + (left, top) + (side - 1) / 2
    centres = project(enlarge, places)
    seen = within(project(matrix, centres), source.shape, (side / 2 + 2) * factor * zoom(matrix, first.shape))
    return Match(matrix, factor, first.shape, centres, scores.reshape(-1, len(_SHIFTS)) * seen[:, None] / side**2)
