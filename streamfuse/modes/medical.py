"""Medical mode: anatomy, such as MRI, with function, such as PET, in any order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

from streamfuse_kernels import pixels

from ..frame import Frame
from ..media.convert import convert, luma
from ..media.recolour import greys
from .base import Fuse, Mode, Step


class MedicalMode(Mode):
    """The method fuses brightness alone, and each pixel takes the colour of its most colourful source.

    So nothing has to guess which picture is the functional one, and grey stored as colour adds none.
    """

    def conform_steps(self, mixed_colours: bool) -> list[Step]:
        return [self._conform]

    def colour_rule(self, fuse: Fuse) -> Fuse:
        return partial(self._fuse, fuse)

    def _conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        coloured = next((frame for frame in frames if frame.colour.model != "grey"), frames[0])
        colour = replace(coloured.colour, bits=frames[0].colour.bits)
        return [convert(frame, colour) for frame in frames]

    def _fuse(self, fuse: Fuse, frames: Sequence[Frame]) -> Frame:
        fused = fuse(greys(frames))
        if frames[0].colour.model == "grey":
            return fused
        bright = fused.planes[0]
        coloured = reduce(self._more_colourful, frames)
        if coloured.colour.model == "yuv":
            return coloured.with_planes([bright, *coloured.planes[1:]])
        out = tuple(self.context.pool.take(bright.shape, bright.dtype) for _ in range(3))
        self.context.workers.run(pixels.relight_in_gamut, len(bright), coloured.planes, luma(coloured), bright, out)
        return coloured.with_planes(out)

    def _more_colourful(self, first: Frame, second: Frame) -> Frame:
        run = self.context.workers.run
        take = self.context.pool.take
        if first.colour.model == "rgb":
            out = tuple(take(plane.shape, plane.dtype) for plane in first.planes)
            run(pixels.stronger_colour, len(out[0]), first.planes, second.planes, out)
            return first.with_planes(out)
        out = tuple(take(plane.shape, plane.dtype) for plane in first.planes[1:])
        run(pixels.stronger_chroma, len(out[0]), first.planes[1:], second.planes[1:], first.colour.neutral, out)
        return first.with_planes([first.planes[0], *out])
