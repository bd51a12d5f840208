"""Focus fusion."""

from collections.abc import Sequence

import numpy as np

from ..convert import luma, resize
from ..frame import Frame
from .base import Method


class Focus(Method):
    use = "Live video that is sharp at every depth."
    live = True
    _winners: np.ndarray | None = None

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        import cv2

        greys = [luma(frame).astype(np.float32) for frame in frames]
        sharpness = [cv2.blur(cv2.absdiff(cv2.blur(grey, (3, 3)), grey), (15, 15)) for grey in greys]
        self._winners = winners = np.argmax(sharpness, axis=0).astype(np.uint8)
        planes = zip(*(frame.planes for frame in frames), strict=True)
        return frames[0].with_planes(
            np.take_along_axis(np.array(same), resize(winners, same[0].shape)[None].clip(0, len(same) - 1), 0)[0]
            for same in planes
        )

    def winners(self) -> np.ndarray | None:
        return self._winners
