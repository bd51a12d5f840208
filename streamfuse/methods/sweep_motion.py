"""Tell a change of focus from a change of the specimen, on thumbnails.

Blur is symmetric and keeps the amount of light, so it neither looks like a shift nor changes a wide mean.
"""

from dataclasses import dataclass

import numpy as np

from ..convert import luma
from ..frame import Frame

_SIDE = 128  # about the pixels along the longer side of a thumbnail
_BORDER = 4  # thumbnail pixels, into which blur brings light from outside the picture
_FAINT = 0.15  # levels a thumbnail pixel: slopes under this may be noise, and hardly count
_LINEAR = 0.3  # thumbnail pixels of movement that one step of the fit measures well
_WIDE = 3.0  # thumbnail pixels
_LEVELS, _OF_CONTRAST = 4.0, 0.6  # a wide mean has changed if it moved by these levels plus this share of the contrast
_MOST_CHANGED = 0.25
_ALIKE, _PLAIN = 0.5, 2.0  # the least correlation of two views of one specimen, unless one has no more contrast
_MOST_FLICKER = 1.5


@dataclass
class Step:
    """From one frame to the next."""

    shift: np.ndarray
    """Pixels to the right and down, at the centre."""
    growth: float
    """The share by which the magnification rose."""
    changed: np.ndarray | None
    """If something came or went: where, as a float32 thumbnail that is positive there."""


class Motion:
    """Follows the frames of one camera."""

    def __init__(self, first: Frame) -> None:
        self._factor = max(round(max(first.shape) / _SIDE), 1)
        self._last = self._thumbnail(first)
        rows, columns = self._last.shape
        self._y, self._x = np.mgrid[:rows, :columns].astype(np.float32)
        self._centre = (first.shape[1] / self._factor - 1) / 2, (first.shape[0] / self._factor - 1) / 2
        self._inner = np.s_[_BORDER:-_BORDER, _BORDER:-_BORDER] if min(rows, columns) > 4 * _BORDER else np.s_[:, :]

    def step(self, frame: Frame) -> Step | None:
        """What happened since the last frame; None if this one shows something else."""
        import cv2

        last, now = self._last, self._thumbnail(frame)
        self._last = now
        gain = float((last.mean() + 1) / (now.mean() + 1))
        if not 1 / _MOST_FLICKER < gain < _MOST_FLICKER:
            return None
        moved = now = now * gain
        x, y, total = self._x - self._centre[0], self._y - self._centre[1], np.zeros(3, np.float32)
        for _ in range(4):
            found = self._fit(last, moved, x, y)
            total += found
            if np.hypot(*found[:2]) + abs(found[2]) * max(self._centre) < _LINEAR:
                break
            across, down = self._x + total[0] + total[2] * x, self._y + total[1] + total[2] * y
            moved = cv2.remap(now, across, down, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        if min(last.std(), moved.std()) > _PLAIN and np.corrcoef(last.ravel(), moved.ravel())[0, 1] < _ALIKE:
            return None
        changed = _changed(last, moved)
        if (share := np.mean(changed > 0)) > _MOST_CHANGED:
            return None
        return Step(total[:2] * self._factor, float(total[2]), changed if share else None)

    def _fit(self, last: np.ndarray, now: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Shift and growth by least squares (Lucas and Kanade, 1981), beside terms for blur and for light."""
        import cv2

        middle = (last + now) / 2
        across, down = (cv2.Sobel(middle, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
        level, reach = middle - middle[self._inner].mean(), max(*self._centre, 1.0)
        terms = across, down, (across * x + down * y) / reach, cv2.Laplacian(middle, -1), level, np.ones_like(level)
        basis = np.stack([term[self._inner] for term in (*terms, last - now)]).reshape(len(terms) + 1, -1)
        # Not a matrix product, which would wake the threads of the linear algebra library for every frame.
        moments = np.einsum("ik,jk->ij", basis[:-1], basis).astype(float) / basis.shape[1]
        solution = np.linalg.solve(moments[:, :-1] + _FAINT**2 * np.diag([1, 1, 0.1, 1, 1, 1]), moments[:, -1])
        return solution[:3] / (1, 1, reach)

    def _thumbnail(self, frame: Frame) -> np.ndarray:
        import cv2

        plane, factor = luma(frame), self._factor
        rows, columns = (max(side // factor, 1) for side in plane.shape)
        small = cv2.resize(plane[: rows * factor, : columns * factor], (columns, rows), interpolation=cv2.INTER_AREA)
        return cv2.GaussianBlur(small.astype(np.float32) * (255 / frame.colour.peak), (0, 0), 1.2)


def _changed(last: np.ndarray, now: np.ndarray) -> np.ndarray:
    import cv2

    def wide(values: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(values, (0, 0), _WIDE)

    before, after = wide(last), wide(now)
    variance = np.maximum(wide(last * last) - before * before, wide(now * now) - after * after)
    excess = np.abs(after - before) - _LEVELS - _OF_CONTRAST * np.sqrt(np.maximum(variance, 0))
    return cv2.dilate(excess, np.ones((4 * int(_WIDE) + 1,) * 2, np.uint8))
