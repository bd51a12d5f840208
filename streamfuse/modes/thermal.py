"""Thermal mode: a visible source, then infrared ones."""

import logging
from collections.abc import Sequence
from functools import reduce

import numpy as np

from streamfuse_kernels import colouring, pixels

from ..context import Context
from ..convert import convert, from_array, resize
from ..frame import Frame
from ..prepare.infrared import Infrared, quantiles
from ..recolour import in_first_colours
from .base import Fuse, Mode

_log = logging.getLogger(__name__)
_ORANGE = np.array([[[255, 96, 0]]], np.uint8)
_FOLLOW = 0.05


class ThermalMode(Mode):
    """The method fuses brightness alone, and the visible source gives the colour."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._infrared: dict[int, Infrared] = {}
        self._highlight = _Highlight(context) if context.settings.highlight else None

    def conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        self._infrared = self._infrared or {index: Infrared(index, self.context) for index in range(1, len(frames))}
        grey = frames[0].colour.grey()
        return [frames[0], *(source.picture(frames[index], grey) for index, source in self._infrared.items())]

    def fuse(self, fuse: Fuse, frames: Sequence[Frame]) -> Frame:
        fused = in_first_colours(fuse, frames, self.context)
        return self._highlight.apply(fused, frames) if self._highlight else fused


class _Highlight:
    """Tints what stands well above the scene's usual warmth."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._usual: float | None = None
        self._warned = False

    def apply(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        context = self._context
        if fused.colour.model == "grey":
            if not self._warned and context.presence[0] > 0:
                self._warned = True
                _log.warning("The highlight cannot show: source 1 is grey, and so is the output.")
            return fused
        # A lost source has been replaced by the visible picture, whose lamps are not warm.
        present = [(frame, share) for frame, share in zip(frames[1:], context.presence[1:], strict=True) if share > 0]
        if not present:
            return fused
        cover = self._cover(reduce(np.maximum, (frame.planes[0] for frame, _ in present)), fused.colour.levels[1])
        if (share := max(share for _, share in present)) < 1:
            cover = (cover * share).astype(np.uint8)
        planes = []
        for plane, orange in zip(fused.planes, convert(from_array(_ORANGE), fused.colour).planes, strict=True):
            cover = resize(cover, plane.shape)
            planes.append(context.pool.take(plane.shape, plane.dtype))
            context.workers.run(colouring.tint, len(plane), plane, cover, float(orange[0, 0]), planes[-1])
        return fused.with_planes(planes)

    def _cover(self, warmth: np.ndarray, white: int) -> np.ndarray:
        """From 0 to 255, over a ramp that lies between the background's warm end and white."""
        (usual,) = quantiles(warmth, 0.8)
        self._usual = usual if self._usual is None else self._usual + _FOLLOW * (usual - self._usual)
        room = max(white - self._usual, white / 8)
        gain = 255 / (0.25 * room)
        cover = self._context.pool.take(warmth.shape, np.uint8)
        self._context.workers.run(pixels.rescale, len(cover), warmth, gain, -gain * (self._usual + 0.25 * room), cover)
        return cover
