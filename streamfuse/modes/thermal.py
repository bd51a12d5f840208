"""Thermal mode: a visible source, then infrared ones, with an optional orange tint on warm targets."""

import logging
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from streamfuse_kernels import pixels
from streamfuse_kernels.visible_infrared.colour import fade_chroma, relight_faded

from ..context import Context
from ..frame import Frame, Shape
from ..media.convert import convert, from_array, resize
from ..media.recolour import greys, relit
from ..thermal.range import RangeMapper, quantiles
from .base import Fuse, Mode, Step

log = logging.getLogger(__name__)
_ORANGE = np.array([[[255, 96, 0]]], np.uint8)
_RAMP = (0.45, 0.7)  # of the way from the scene's usual level to its hottest: no tint, and all of it
_MIN_CONTRAST = 0.3  # of white: in a scene without a target, nothing is tinted
_FOLLOW = 0.05  # of the way to the scene's levels, each frame


class ThermalMode(Mode):
    """The method fuses brightness alone, and the visible source gives the colour, which may fade by night."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._infrared: dict[int, RangeMapper] = {}
        self._shapes: list[Shape] = []
        self._highlight = Highlight(context) if context.settings.highlight else None
        self._must_compile = context.live  # on the first frame, or the stream would stall at dusk

    def conform_steps(self, mixed_colours: bool) -> list[Step]:
        return [self._conform]

    def colour_rule(self, fuse: Fuse) -> Fuse:
        return partial(self._fuse, fuse)

    def _conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        if not self._infrared:
            self._infrared = {index: RangeMapper(index, self.context) for index in range(1, len(frames))}
            self._grey = frames[0].colour.grey()
        self._shapes = [frame.shape for frame in frames]
        return [frames[0], *(source.picture(frames[index], self._grey) for index, source in self._infrared.items())]

    def _fuse(self, fuse: Fuse, frames: Sequence[Frame]) -> Frame:
        lumas = greys(frames)
        fused = fuse(lumas)
        if frames[0].colour.model != "grey" and (self.context.colour_fading or self._must_compile):
            self._must_compile = False
            fused = self._faded(frames[0], lumas[0].planes[0], fused.planes[0])
        else:
            fused = relit(frames[0], lumas[0], fused, self.context)
        return self._highlight.apply(fused, frames, self._shapes) if self._highlight else fused

    def _faded(self, visible: Frame, old: np.ndarray, new: np.ndarray) -> Frame:
        """The visible frame with its luma `old` replaced by `new`, and its weak colours faded."""
        run = self.context.workers.run
        take = self.context.pool.take
        fading = self.context.colour_fading
        if visible.colour.model == "rgb":
            out = tuple(take(plane.shape, plane.dtype) for plane in visible.planes)
            run(relight_faded, len(new), visible.planes, old, new, fading, out)
            return visible.with_planes(out)
        out = tuple(take(plane.shape, plane.dtype) for plane in visible.planes[1:])
        run(fade_chroma, len(out[0]), visible.planes[1:], fading, out)
        return visible.with_planes([new, *out])


class Highlight:
    """Tints what stands well above the scene's usual warmth, in any infrared source."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._levels: dict[int, np.ndarray] = {}
        self._views: dict[int, np.ndarray | None] = {}
        self._placement = context.placement
        self._warned = False

    def apply(self, fused: Frame, frames: Sequence[Frame], shapes: Sequence[Shape]) -> Frame:
        """`frames` are the aligned sources, and `shapes` their sizes before alignment."""
        context = self._context
        if fused.colour.model == "grey":
            if not self._warned and context.presence[0] > 0:
                self._warned = True
                log.warning("The highlight cannot show: source 1 is grey, and so is the output.")
            return fused
        # Where a source is lost or cannot see, the visible picture stands in for it, and its lamps are not warm.
        present = [index for index in range(1, len(frames)) if context.presence[index] > 0]
        if not present:
            return fused
        cover = reduce(np.maximum, (self._cover(index, frames[index], shapes[index]) for index in present))
        planes = []
        for plane, orange in zip(fused.planes, convert(from_array(_ORANGE), fused.colour).planes, strict=True):
            cover = resize(cover, plane.shape)
            planes.append(context.pool.take(plane.shape, plane.dtype))
            context.workers.run(pixels.tint, len(plane), plane, cover, float(orange[0, 0]), planes[-1])
        return fused.with_planes(planes)

    def _cover(self, index: int, frame: Frame, shape: Shape) -> np.ndarray:
        """How much one source tints each pixel, from 0 to 255."""
        warmth = frame.planes[0]
        view = self._view(index, shape)
        presence = self._context.presence[index]
        levels = np.array(quantiles(warmth, 0.5, 0.998, within=view))
        held = self._levels.get(index, levels)
        usual, hot = self._levels[index] = held + _FOLLOW * (levels - held)
        contrast = max(hot - usual, _MIN_CONTRAST * frame.colour.peak)
        gain = float(255 / ((_RAMP[1] - _RAMP[0]) * contrast))
        cover = self._context.pool.take(warmth.shape, np.uint8)
        offset = float(-gain * (usual + _RAMP[0] * contrast))
        self._context.workers.run(pixels.rescale, len(cover), warmth, gain, offset, cover)
        if view is not None:
            np.minimum(cover, view, out=cover)
        if presence < 1:
            self._context.workers.run(pixels.rescale, len(cover), cover, presence, 0.0, cover)
        return cover

    def _view(self, index: int, shape: Shape) -> np.ndarray | None:
        """255 where the source sees the output's scene; None if that is everywhere."""
        if self._placement != self._context.placement:
            self._placement = self._context.placement
            self._views = {}
        if index not in self._views:
            view = self._context.place(index, np.full(shape, 255, np.uint8))
            self._views[index] = None if view.min() == 255 else view
        return self._views[index]
