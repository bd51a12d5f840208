"""Fill one mask in a stream of frames."""

from collections import deque

import numpy as np

from streamfuse_kernels.inpaint import LEVEL

from ...frame import Colour, Frame
from ...pool import Pool
from .mask import Box, plane_boxes, plane_masks, separate_boxes
from .parameters import InpaintParameters
from .patchwork import Patchwork


def copied_planes(frame: Frame, pool: Pool) -> list[np.ndarray]:
    planes = [pool.take(plane.shape, plane.dtype) for plane in frame.planes]
    for plane, original in zip(planes, frame.planes, strict=True):
        np.copyto(plane, original)
    return planes


class Filler:
    """Works only on the surroundings of each hole, so that the frame's size costs just one copy."""

    def __init__(self, mask: np.ndarray, colour: Colour, parameters: InpaintParameters, pool: Pool) -> None:
        self.mask, self._allowance, self._pool = mask, parameters.renew, pool
        boxes = separate_boxes(mask, parameters.reach + parameters.patch // 2)
        self._holes = deque(_Hole(mask[box], box, colour, parameters) for box in boxes)

    def apply(self, frame: Frame) -> Frame:
        if not self._holes:
            return frame
        planes, allowance = copied_planes(frame, self._pool), self._allowance
        for hole in self._holes:
            allowance -= hole.fill(planes, allowance)
        self._holes.rotate()  # each is served first in its turn
        return frame.with_planes(planes)


class _Hole:
    """Carries a box of the planes to a patchwork, which wants every channel at full size and 16 bits, and back."""

    def __init__(self, mask: np.ndarray, box: Box, colour: Colour, parameters: InpaintParameters) -> None:
        self._boxes, self._scale = plane_boxes(box, colour), np.uint16(LEVEL if colour.bits <= 8 else 1)
        masks = plane_masks(mask, colour)
        self._places = [np.nonzero(each) for each in masks]
        self._strides = [(1, 1), colour.subsampling, colour.subsampling][: len(masks)]
        # A pixel that shares its chroma with a masked one is no evidence either, unless nothing else is left.
        down, across = self._strides[-1]
        tainted = masks[-1].repeat(down, axis=0).repeat(across, axis=1)[: mask.shape[0], : mask.shape[1]]
        self._patchwork = Patchwork(mask if tainted.all() else tainted, len(masks), parameters)

    def fill(self, planes: list[np.ndarray], allowance: int) -> int:
        parts = [plane[box] for plane, box in zip(planes, self._boxes, strict=True)]
        channels = self._patchwork.picture
        for part, channel, (down, across) in zip(parts, channels, self._strides, strict=True):
            scaled = part * self._scale
            for row, column in np.ndindex(down, across):
                target = channel[row::down, column::across]
                target[:] = scaled[: target.shape[0], : target.shape[1]]
        renewed = self._patchwork.fill(allowance)
        for part, channel, (down, across), places in zip(parts, channels, self._strides, self._places, strict=True):
            part[places] = np.minimum(np.rint(channel[::down, ::across][places] / self._scale), 65535 // self._scale)
        return renewed
