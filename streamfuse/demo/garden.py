"""The focus scene, seen by a camera focused on the flowers and one focused on the town."""

import cv2
import numpy as np

from .canvas import COLUMNS, ROWS, blur
from .flowers import flowers
from .lakeside import lakeside

_DEFOCUS = 3.2  # the blur's sigma, in pixels
_FAR_EXPOSURE = 0.92


class Garden:
    labels = ("Camera 1: focused near", "Camera 2: focused far", "Fused: sharp at every depth")
    noise = (2.0, 2.0)

    def __init__(self) -> None:
        far, near = lakeside(np.random.default_rng(3)), flowers(np.random.default_rng(5))
        self._layers = [(near, blur(far, _DEFOCUS), 1.0), (blur(near, _DEFOCUS), far, _FAR_EXPOSURE)]
        self._rows, self._columns = np.indices((ROWS, COLUMNS), np.float32)
        self._bend = (1 - self._rows / ROWS) ** 1.3

    def views(self, phase: float) -> list[np.ndarray]:
        """Each camera's RGB picture, `phase` (0 to 1) of the way through the loop."""
        gust = 2 * np.pi * phase - self._columns[:1] / 260
        columns = self._columns + self._bend * (17 * np.sin(gust) + 6 * np.sin(3 * gust + 1))
        views = []
        for near, far, exposure in self._layers:
            swayed = cv2.remap(near, columns, self._rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
            clear = cv2.cvtColor(255 - swayed[..., 3], cv2.COLOR_GRAY2RGB)
            behind = cv2.multiply(far, clear, scale=1 / 255)
            views.append(cv2.addWeighted(cv2.cvtColor(swayed, cv2.COLOR_RGBA2RGB), exposure, behind, exposure, 0))
        return views
