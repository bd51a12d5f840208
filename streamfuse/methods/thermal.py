"""Visible plus infrared."""

from collections.abc import Sequence

import cv2
import numpy as np

from ..frame import Frame
from .base import Method


class Thermal(Method):
    use = "Visible plus infrared: detail from both, warm targets kept warm."
    live = True

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        planes = []
        for first, *others in zip(*(frame.planes for frame in frames), strict=True):
            fused = first.astype(np.float32)
            for other in others:
                fused = _blend(fused, other.astype(np.float32), 6)
            planes.append(np.clip(np.rint(fused), 0, frames[0].colour.peak).astype(first.dtype))
        return frames[0].with_planes(planes)


def _blend(first: np.ndarray, second: np.ndarray, levels: int) -> np.ndarray:
    if levels == 0:
        return (first + second) / 2
    small, size = [cv2.pyrDown(first), cv2.pyrDown(second)], first.shape[::-1]
    a, b = first - cv2.pyrUp(small[0], dstsize=size), second - cv2.pyrUp(small[1], dstsize=size)
    wa, wb = (cv2.blur(band * band, (5, 5)) + 0.01 for band in (a, b))
    return cv2.pyrUp(_blend(small[0], small[1], levels - 1), dstsize=size) + (wa * a + wb * b) / (wa + wb)
