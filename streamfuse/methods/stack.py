"""Focus stacking: accumulate pictures of one view into an all-in-focus picture and a depth map, one at a time."""

import numpy as np

from streamfuse_kernels.focus.decide import WHITE_NOISE
from streamfuse_kernels.focus.fuse import BLEND, DECIDE, MEASURE, SPREAD, SURVEY

from ..context import Context
from ..frame import Frame
from .focus import FocusEngine

# A newcomer must be clearly sharper, and then wins outright. Otherwise a slow sweep would blur the pile by steps,
# each too small to lose.
_HANDICAP = 0.015

_LAST_INDEX = 65535
_DOUBTFUL, _CERTAIN = 1.5, 4.0  # how far focus moves the sharpness, in multiples of the noise's


class StackAccumulator:
    """The sharpest that each place has been so far. All pictures are like `first`; `reach` is in pixels."""

    def __init__(self, first: Frame, context: Context, reach: float) -> None:
        self._engine = FocusEngine(first, 2, context, reach=reach, softness=0)
        self.restart(first)

    def restart(self, first: Frame) -> None:
        """Forget everything but this picture."""
        # Fused with itself it is measured, and copied: its owner may use the arrays again.
        self.picture = self._engine.run([first, first])
        self.depth = DepthMap(self._sharpness())

    def add(self, frame: Frame, stale: np.ndarray | None = None) -> None:
        """Fold a picture in. It wins outright in the cells of 4x4 pixels that the mask `stale` marks."""
        engine = self._engine
        pair = [self.picture.at(frame.time), frame]
        engine.run(pair, (MEASURE, SURVEY, DECIDE, SPREAD))
        lead = engine.maps.lead[0]
        lead -= _HANDICAP
        if stale is not None:
            lead[engine.cells][stale] = 1
        self.picture = engine.run(pair, (BLEND,))
        self.depth.add(self._sharpness(), lead[engine.cells] > 0)

    def winners(self) -> np.ndarray:
        """uint16, by cell: the index of the sharpest picture, or in a plain area that of its surroundings."""
        maps = self._engine.maps
        return self.depth.indices(WHITE_NOISE * float(maps.noise[1] + maps.scene[0]))

    def _sharpness(self) -> np.ndarray:
        return self._engine.maps.sharpness[1][self._engine.cells]


class DepthMap:
    """Keeps, by cell, the index of the winning picture and how much focus matters there."""

    def __init__(self, sharpness: np.ndarray) -> None:
        self._minimum, self._maximum = sharpness.copy(), sharpness.copy()
        self._winners = np.zeros(sharpness.shape, np.uint16)
        self._index = 0

    def add(self, sharpness: np.ndarray, wins: np.ndarray) -> None:
        self._index = min(self._index + 1, _LAST_INDEX)
        np.minimum(self._minimum, sharpness, out=self._minimum)
        np.maximum(self._maximum, sharpness, out=self._maximum)
        np.copyto(self._winners, self._index, where=wins)

    def indices(self, noise: float) -> np.ndarray:
        """The winners, with those that chance or a neighbour's blur chose replaced. `noise` is a sharpness."""
        import cv2

        swing = cv2.blur((self._maximum - self._minimum).astype(np.float32), (3, 3)) / np.float32(noise)
        trust = np.clip((swing - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1) ** 2 + np.float32(1e-6)
        filled = _filled(cv2.medianBlur(self._winners, 5).astype(np.float32), trust)
        return np.rint(filled).astype(np.uint16)


def _filled(values: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Where `trust` is under 1, make up the rest from ever wider surroundings."""
    import cv2

    if values.size == 1:
        return values
    coarse_trust = cv2.pyrDown(trust)
    coarse = _filled(cv2.pyrDown(values * trust) / coarse_trust, np.minimum(2 * coarse_trust, 1))
    return trust * values + (1 - trust) * cv2.resize(coarse, values.shape[::-1])
