"""Move near, warm objects of a registered infrared picture onto their outlines in the visible one.

Light and heat share too little for a free displacement field, which would bend what is straight. So each warm object
moves as one rigid layer, and only where its edges find one clear match. Nothing else in the picture moves.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..context import Context
from ..frame import Frame
from ..media.convert import luma
from .lens import grid
from .pyramid import ImagePyramid
from .stereo import Box

_SIDE = 450  # the geometric mean of the sides of the level that is searched
# Shares of that level's side.
_REACH = 0.05
_MAX_WIDTH = 0.2
_MIN_SHIFT = 0.007
_THRESHOLDS = (0.25, 0.45, 0.7)  # of the heat of the warmest spots over their surroundings
_MIN_HEAT = 8 * 256  # over the surroundings, in 16-bit levels
_MAX_OBJECTS = 6  # for each threshold
_MIN_AREA = 30  # pixels of the level
_RIM = 3  # the same: heat's edge is soft, and goes with its object
_MIN_SCORE = 0.24  # 1 is every edge in the same direction
_MIN_GAIN = 0.15  # over the score where the object is
_MIN_DEVIATIONS = 3.4  # of the best score over the others
_MAX_RIVAL = 0.5  # of the best score
_HELD = 0.6  # how much of each demand holds for a shift that the last frame had


@dataclass(frozen=True, eq=False)
class _Layer:
    box: Box
    mask: np.ndarray
    """uint8, of the box's size."""
    shift: np.ndarray
    """Pixels of the level, right and down."""
    merit: float


class WarmObjects:
    """Follows the warm objects of one source."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._layers: list[_Layer] = []

    def apply(self, frame: Frame, first: Frame) -> Frame:
        """`frame`, which is in the geometry of `first`, with its near objects moved. Itself if there are none."""
        factor = max(1, round(np.sqrt(np.prod(first.shape)) / _SIDE))
        self._layers = self._find(ImagePyramid(luma(first)), ImagePyramid(luma(frame)), factor)
        if not self._layers:
            return frame
        planes = []
        for index, plane in enumerate(frame.planes):
            down, across = frame.colour.subsampling if index else (1, 1)
            out = self._context.pool.take(plane.shape, plane.dtype)
            out[:] = plane
            for step in (_erase, _draw):
                for layer in self._layers:
                    step(plane, layer, np.array([factor / across, factor / down]), out)
            planes.append(out)
        return frame.with_planes(planes)

    def _find(self, visible: ImagePyramid, infrared: ImagePyramid, factor: int) -> list[_Layer]:
        level = infrared.level(factor)
        side = float(np.sqrt(level.size))
        reach = round(_REACH * side)
        if min(level.shape) < 4 * reach or reach < 4:
            return []
        ours = np.pad(cv2.merge(list(visible.field(factor))), ((reach, reach), (reach, reach), (0, 0)))
        theirs = cv2.merge(list(infrared.field(factor)))
        found = []
        for box, mask in _warm_regions(level, side, reach):
            around = tuple(slice(part.start, part.stop + 2 * reach) for part in box)
            if layer := self._match(ours[around], theirs[box], box, mask, side):
                found.append(layer)
        # The thresholds give parts of one object as well as the whole, and one of them will do.
        chosen: list[_Layer] = []
        taken = np.zeros(level.shape, np.uint8)
        for layer in sorted(found, key=lambda layer: -layer.merit):
            if not (taken[layer.box] & layer.mask).any():
                taken[layer.box] |= layer.mask
                chosen.append(layer)
        return chosen

    def _match(
        self, visible: np.ndarray, infrared: np.ndarray, box: Box, mask: np.ndarray, side: float
    ) -> _Layer | None:
        """The object's move, if it is clear. The edge directions are cut to its box, `visible` more widely."""
        scores = _correlate(visible, infrared, mask)
        reach = len(scores) // 2
        offsets = grid(*scores.shape) - reach
        # Cameras stand beside or above each other, so a move is nearly level or nearly upright.
        allowed = np.abs(offsets).min(axis=2) <= 0.25 * reach
        row, column = np.unravel_index(np.argmax(np.where(allowed, scores, -1)), scores.shape)
        shift = offsets[row, column]
        shortest = _MIN_SHIFT * side
        if np.hypot(*shift) < shortest or np.abs(shift).max() == reach:
            return None
        past = self._past_shift(box, shift)
        demand = 1.0 if past is None else _HELD
        best = scores[row, column]
        mean = scores.mean()
        peaks = (scores == cv2.dilate(scores, np.ones((5, 5), np.uint8))) | (np.abs(offsets).max(axis=2) <= 1)
        elsewhere = np.abs(offsets - shift).max(axis=2) > 2
        rival = scores[elsewhere & allowed & (peaks | (np.abs(offsets - shift).max(axis=2) > reach / 2))].max()
        here = scores[reach - 1 : reach + 2, reach - 1 : reach + 2].max()
        deviations = (best - mean) / (scores.std() + 1e-6)
        background = _correlate(visible, infrared, 1 - cv2.dilate(mask, _disc(2 * _RIM)))
        common = offsets.reshape(-1, 2)[np.argmax(np.where(0.5 * reach >= np.hypot(*offsets.T).T, background, -1))]
        if (
            best < _MIN_SCORE * demand
            or best - here < _MIN_GAIN * demand
            or deviations < _MIN_DEVIATIONS * demand
            or best - rival < (1 - _MAX_RIVAL) * demand * (best - mean)
            or (
                np.hypot(*(shift - common)) < shortest and background.max() > _MIN_SCORE / 2
            )  # its surroundings are off by as much, so it is not near
        ):
            return None
        around = scores[row - 1 : row + 2, column - 1 : column + 2]
        exact = shift + np.array([_vertex(*around[1]), _vertex(*around[:, 1])])
        if past is not None:
            exact = past + (exact - past) * min(1.0, float(np.hypot(*(exact - past))) / 3)
        return _Layer(box, mask, exact, float((best - here) * np.sqrt(mask.sum())))

    def _past_shift(self, box: Box, shift: np.ndarray) -> np.ndarray | None:
        for layer in self._layers:
            overlap = all(a.start < b.stop and b.start < a.stop for a, b in zip(box, layer.box, strict=True))
            if overlap and np.hypot(*(layer.shift - shift)) < 2:
                return layer.shift
        return None


def _disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)


def _vertex(before: float, here: float, after: float) -> float:
    """Where the parabola through three scores peaks."""
    return float(np.clip((after - before) / (2 * max(2 * here - before - after, 1e-6)), -0.5, 0.5))


def _correlate(visible: np.ndarray, infrared: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """For each shift, how well the masked edges of the infrared agree with the visible ones, from -1 to 1."""
    template = infrared * mask[..., None]
    return cv2.matchTemplate(visible, template, cv2.TM_CCORR) / np.float32(np.square(template).sum() + 10)


def _warm_regions(level: np.ndarray, side: float, margin: int) -> list[tuple[Box, np.ndarray]]:
    """The box, with a margin, and the mask of each compact region that is warmer than its surroundings."""
    width = round(_MAX_WIDTH * side) | 1
    heat = cv2.morphologyEx(cv2.GaussianBlur(level, (0, 0), 1), cv2.MORPH_TOPHAT, np.ones((width, width), np.uint8))
    warmest = np.percentile(heat[::2, ::2], 99.9)
    size = np.array(level.shape[::-1])
    regions = []
    for threshold in _THRESHOLDS:
        warm = (heat > max(threshold * warmest, _MIN_HEAT)).astype(np.uint8)
        count, labels, stats, _ = cv2.connectedComponentsWithStats(warm)
        energy = np.bincount(labels[warm > 0], np.square(heat[warm > 0], dtype=float), count)
        energy *= (stats[:, 4] >= _MIN_AREA) & (stats[:, 2:4] < 0.8 * size).all(axis=1)
        for label in np.argsort(-energy)[: min(_MAX_OBJECTS, np.count_nonzero(energy))]:
            left, top = np.maximum(stats[label, :2] - margin - _RIM, 0)
            right, bottom = np.minimum(stats[label, :2] + stats[label, 2:4] + margin + _RIM, size)
            box = np.s_[top:bottom, left:right]
            regions.append((box, cv2.dilate((labels[box] == label).astype(np.uint8), _disc(_RIM))))
    return regions


def _cover(plane: np.ndarray, layer: _Layer, scale: np.ndarray) -> tuple[Box, np.ndarray]:
    """A layer's box in a plane that is `scale` times the level, and its soft mask there."""
    box = tuple(
        slice(round(part.start * by), round(part.stop * by)) for part, by in zip(layer.box, scale[::-1], strict=True)
    )
    soft = cv2.GaussianBlur(layer.mask.astype(np.float32), (0, 0), 0.8)
    return (box[0], box[1]), cv2.resize(soft, plane[box].shape[::-1])


def _erase(plane: np.ndarray, layer: _Layer, scale: np.ndarray, out: np.ndarray) -> None:
    """Fill the object's place from what surrounds it, since the infrared camera did not see behind it."""
    box, cover = _cover(plane, layer, scale)
    patch = out[box].astype(np.float32)
    known = (1 - layer.mask).astype(np.float32)
    small = cv2.resize(patch, known.shape[::-1], interpolation=cv2.INTER_AREA) * known
    sums, weights = small * 1e-9, known * 1e-9 + 1e-12
    for sigma in (1.5, 4.0, 12.0):
        sums += cv2.GaussianBlur(small, (0, 0), sigma) / sigma**2
        weights += cv2.GaussianBlur(known, (0, 0), sigma) / sigma**2
    behind = cv2.resize(sums / weights, cover.shape[::-1])
    out[box] = patch + (behind - patch) * cover + 0.5


def _draw(plane: np.ndarray, layer: _Layer, scale: np.ndarray, out: np.ndarray) -> None:
    box, cover = _cover(plane, layer, scale)
    move = np.column_stack([np.eye(2), layer.shift * scale])
    size = cover.shape[::-1]
    moved = cv2.warpAffine(plane[box], move, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    patch = out[box].astype(np.float32)
    out[box] = patch + (moved - patch) * cv2.warpAffine(cover, move, size) + 0.5
