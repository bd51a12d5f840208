"""Find where blocks of one picture lie in another that may differ in viewpoint, focus and exposure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamfuse_kernels.dense import filters

from .stereo import padded

BLOCK = 16
# The spacings of the blurs that bound the band. Defocus takes what is finer, and exposure what is broader.
_FINE = 1
_BROAD = 2
_MIN_CONTRAST = 0.004  # of the picture's range
_MIN_SCORE = 0.7
_IN_PLACE = 0.85
_SAME_PLACE = 0.6  # pixels
_MIN_LEAD = 0.06  # of the best place's score over the next peak's


@dataclass(frozen=True, eq=False)
class Correspondences:
    """Points that two pictures share."""

    first: np.ndarray
    source: np.ndarray
    """(points, 2) columns and rows."""
    covariance: np.ndarray
    """(points, 2, 2) of each point's place, in the square of the pixels that were matched. An edge is long."""
    textured: int
    """The number of blocks that had detail to match."""

    def __len__(self) -> int:
        return len(self.first)

    def mapped(
        self, first: Callable[[np.ndarray], np.ndarray], source: Callable[[np.ndarray], np.ndarray]
    ) -> "Correspondences":
        return Correspondences(first(self.first), source(self.source), self.covariance, self.textured)

    def only(self, kept: np.ndarray) -> "Correspondences":
        return Correspondences(self.first[kept], self.source[kept], self.covariance[kept], self.textured)


def band_pass(plane: np.ndarray) -> np.ndarray:
    """The middle frequencies of a plane, as float32 shares of its range."""
    columns = plane.shape[1]
    real = np.pad(plane, ((0, 0), (0, padded(columns) - columns)), "symmetric").astype(np.float32)
    fine, broad, spare = np.empty((3, *real.shape), np.float32)
    filters.blur(real, _FINE, fine)
    filters.blur(fine, _BROAD, spare)
    filters.blur(spare, _BROAD, broad)
    return (fine - broad)[:, :columns] / (np.ptp(real) + 1)


def match_blocks(
    first: np.ndarray, source: np.ndarray, seen: np.ndarray, reach: tuple[int, int], stride: int = BLOCK // 2
) -> Correspondences:
    """Match blocks by normalised cross-correlation, up to `reach` rows and columns away.

    `first` and `source` are band-passed planes of one shape, and `seen` says where both show the scene.
    A block that matches where it is gets no wider search, so pictures that agree cost little.
    """
    import cv2

    corners = _textured_blocks(first, seen, stride)
    textured = len(corners)
    shifts, covariance, scores = _lucas_kanade(first, source, corners, np.zeros_like(corners))
    found = scores > _IN_PLACE
    lost = np.flatnonzero(~found)
    starts = np.zeros((len(lost), 2), np.intp)
    distinct = np.zeros(len(lost), bool)
    for index, (column, row) in enumerate(corners[lost].tolist()):
        top, left = max(row - reach[0], 0), max(column - reach[1], 0)
        window = source[top : row + BLOCK + reach[0], left : column + BLOCK + reach[1]]
        block = first[row : row + BLOCK, column : column + BLOCK]
        surface = cv2.matchTemplate(window, block, cv2.TM_CCOEFF_NORMED)
        _, best, _, (x, y) = cv2.minMaxLoc(surface)
        surface[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4] = -1
        distinct[index] = best > max(_MIN_SCORE, surface.max() + _MIN_LEAD)
        starts[index] = left + x - column, top + y - row
    lost = lost[distinct]
    shifts[lost], covariance[lost], scores[lost] = _lucas_kanade(first, source, corners[lost], starts[distinct])
    found[lost] = scores[lost] > _MIN_SCORE
    centres = corners[found] + (BLOCK - 1) / 2
    return Correspondences(centres, centres + shifts[found], covariance[found], textured)


def in_place(first: np.ndarray, source: np.ndarray) -> bool:
    """A quick test of whether all but one of the blocks of two band-passed planes match just where they are."""
    corners = _textured_blocks(first, np.ones(first.shape, bool), BLOCK)
    shifts, _, scores = _lucas_kanade(first, source, corners, np.zeros_like(corners))
    return int(np.count_nonzero((scores < _IN_PLACE) | (np.hypot(*shifts.T) > _SAME_PLACE))) < 2


def _textured_blocks(plane: np.ndarray, seen: np.ndarray, stride: int) -> np.ndarray:
    """The top left (column, row) of each block that is in view and has contrast."""
    rows, columns = (np.arange(2, side - BLOCK - 1, stride) for side in plane.shape)
    corners = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
    if not len(corners):
        return corners
    contrast = _cut(plane, corners, BLOCK).std(axis=(1, 2))
    return corners[(contrast > _MIN_CONTRAST) & _cut(seen, corners, BLOCK).all(axis=(1, 2))]


def _cut(plane: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(plane, (side, side))[corners[:, 1], corners[:, 0]]


def _lucas_kanade(
    first: np.ndarray, source: np.ndarray, corners: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's shift within a pixel of its start, its covariance, and its score, which is 0 if it lies further.

    The first's block is fitted by the source's, its gradients, and its Laplacian, which takes up the defocus.
    """
    if not len(corners):
        return np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros(0)
    around = _cut(np.pad(source, 1, "edge"), corners + starts, BLOCK + 2)
    own = around[:, 1:-1, 1:-1]
    left, right, above, below = around[:, 1:-1, :-2], around[:, 1:-1, 2:], around[:, :-2, 1:-1], around[:, 2:, 1:-1]
    layers = [own, (right - left) / 2, (below - above) / 2, left + right + above + below - 4 * own]
    values = np.stack([*layers, _cut(first, corners, BLOCK)], axis=1).reshape(len(corners), 5, -1)
    values -= values.mean(axis=2, keepdims=True)
    moments = (values @ values.transpose(0, 2, 1)).astype(float)
    inverse = np.linalg.inv(moments[:, :4, :4] + (1e-4 * moments[:, :1, :1] + 1e-12) * np.eye(4))
    terms = (inverse @ moments[:, :4, 4:])[..., 0]
    energy = moments[:, 4, 4] + 1e-12
    explained = np.clip((terms * moments[:, :4, 4]).sum(axis=1) / energy, 0, 1)
    gain = np.maximum(terms[:, 0], 1e-3)
    steps = terms[:, 1:3] / gain[:, None]
    # Neighbouring pixels of the band are far from independent: a block holds about a dozen samples.
    covariance = inverse[:, 1:3, 1:3] * ((1.01 - explained) * energy / (12 * gain * gain))[:, None, None]
    near = (np.abs(steps).max(axis=1) < 1) & (terms[:, 0] > 0)
    return starts + steps, covariance, explained * near
