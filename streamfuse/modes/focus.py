"""Focus mode."""

from collections.abc import Sequence

import numpy as np

from streamfuse_kernels import pixels

from ..context import Context
from ..frame import BufferPool, Colour, Frame
from ..media.convert import convert, luma
from ..preprocess.exposure_match import ExposureMatcher
from .base import Mode

_STATUS_PERIOD = 15  # frames
_OTHER_LUMA = np.array([1, -1, 1, 0], np.float32)


class FocusMode(Mode):
    """Every source takes the first one's exposure and white balance, and a grey source also its colours."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._matchers: dict[int, ExposureMatcher] = {}
        self._count = 0

    def conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        return [conformed(frame, frames[0].colour) for frame in frames]

    def match(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        presence = self.context.presence or (1.0,) * len(frames)
        matched = [frames[0]]
        for index, frame in enumerate(frames[1:], 1):
            # A lost source comes with a copy of another's frame, which says nothing about its own exposure.
            if presence[index] > 0 and self.context.settings.match_exposure:
                if index not in self._matchers:
                    self._matchers[index] = ExposureMatcher(self.context)
                frame = self._matchers[index].apply(frames[0], frame, index + 1, frozen=presence[0] <= 0)
            matched.append(frame if frame.colour == frames[0].colour else coloured(frame, frames[0], self.context.pool))
        if self._matchers and self._count % _STATUS_PERIOD == 0:
            known = self._matchers.items()
            self.context.status["exposure"] = [{"source": index + 1, **one.status()} for index, one in known]
        self._count += 1
        return matched


def conformed(frame: Frame, colour: Colour) -> Frame:
    """`frame` in `colour`, except that grey stays grey."""
    return convert(frame, colour.grey() if frame.colour.model == "grey" and colour.model != "grey" else colour)


def coloured(grey: Frame, first: Frame, pool: BufferPool) -> Frame:
    """A grey frame in the colours of `first`, so that the picture does not lose them wherever the grey source wins."""
    (own,) = grey.planes
    colour = first.colour
    if colour.model == "yuv":
        return grey.with_planes((own, *first.planes[1:]), colour)
    brightness = luma(first)
    planes = [pool.take(own.shape, own.dtype) for _ in first.planes]
    for plane, out in zip(first.planes, planes, strict=True):
        pixels.combine(plane, brightness, own, _OTHER_LUMA, out, 0, len(out))
    return grey.with_planes(planes, colour)
