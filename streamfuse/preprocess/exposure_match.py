"""Give a source the exposure and white balance of the first one."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import numpy as np

from streamfuse_kernels.exposure_match.fit import DIFFERS, FAILED, GRID, Planes
from streamfuse_kernels.exposure_match.match import BANDS, Layout, match, new_state

from ..context import Context
from ..frame import Colour, Frame
from ..media.convert import _from_rgb, convert

log = logging.getLogger(__name__)
_FOLLOWING = np.cumsum([2 * GRID, 1, BANDS], dtype=np.int64)
_FROZEN = np.cumsum([0, 0, BANDS], dtype=np.int64)
_LIVE_ALLOWED_FAILURES = 30  # frames: a camera that starts or reconnects gives a few broken ones
_STATUS_PERIOD = 15  # frames


class ExposureMatchStep:
    """The step of fusion that matches every source to the first, and reports the gains in the status."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._matchers: dict[int, ExposureMatcher] = {}
        self._count = 0

    def __call__(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        context = self._context
        presence = context.presence or (1.0,) * len(frames)
        matched = list(frames)
        for index, frame in enumerate(frames[1:], 1):
            # A lost source comes with a copy of another's frame, which says nothing about its own exposure.
            if presence[index] <= 0:
                continue
            if index not in self._matchers:
                self._matchers[index] = ExposureMatcher(context)
            matcher = self._matchers[index]
            if context.stack_picture:
                matcher.forget()
            number = context.stack_picture or index + 1
            matched[index] = matcher.apply(frames[0], frame, number, frozen=presence[0] <= 0)
        if self._matchers and self._count % _STATUS_PERIOD == 0:
            known = self._matchers.items()
            context.status["exposure"] = [{"source": index + 1, **matcher.status()} for index, matcher in known]
        self._count += 1
        return matched


class ExposureMatcher:
    """Follows one source through time with a gain and an offset for each of red, green and blue, or for grey."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._channels = 0
        self._state = new_state()
        self._verdict = 0
        self._failures = 0
        self._warned = False
        self._allowed_failures = _LIVE_ALLOWED_FAILURES if context.live else 0

    def forget(self) -> None:
        """The next frame has nothing to do with the last."""
        self._state = new_state()
        self._verdict = 0

    def apply(self, first: Frame, frame: Frame, number: int, *, frozen: bool = False) -> Frame:
        """`frame`, of source `number`, matched to `first`; itself if they agree. If `frozen`, as it was last time."""
        if frozen and not self._verdict & DIFFERS:
            return frame
        colour, layout = _layout(frame.colour)
        model = convert(first, colour)
        own = convert(frame, colour)
        self._channels = layout.channels
        if first.shape != frame.shape:
            raise ValueError("only frames of one size can be matched")
        out = tuple([self._context.pool.take(plane.shape, plane.dtype) for plane in own.planes])
        copies = 3 // len(out)
        three = [cast(Planes, planes * copies) for planes in (model.planes, own.planes, out)]
        arguments = three[0], three[1], three[2], layout, self._state
        ends = _FROZEN if frozen else _FOLLOWING
        progress = np.zeros(2, np.int64)
        if self._verdict & DIFFERS:
            self._context.workers.share(match, *arguments, ends, progress)
        else:  # most likely there is only the check to do, which is over before another thread is awake
            match(*arguments, ends, progress, 0)
        self._verdict = int(self._state.verdict[0])
        self._failures = self._failures + 1 if self._verdict & FAILED else 0
        if self._failures > self._allowed_failures and not self._warned:
            self._warned = True
            log.warning(
                "The exposure of source %d could not be matched to the first: they share too little that is neither "
                "black nor white. Fusion goes on; turning match_exposure off silences this.",
                number,
            )
        return convert(frame.with_planes(out, colour), frame.colour) if self._verdict & DIFFERS else frame

    def status(self) -> dict[str, Any]:
        """JSON values: the state, and by channel the gain and the offset in 8-bit levels."""
        lines = self._state.lines[: self._channels].tolist()
        state = "failed" if self._verdict & FAILED else "matched" if self._verdict & DIFFERS else "agrees"
        return {
            "state": state,
            "gain": [round(gain, 3) for gain, _ in lines],
            "offset": [round(offset, 1) for _, offset in lines],
        }


@lru_cache(maxsize=64)
def _layout(colour: Colour) -> tuple[Colour, Layout]:
    """The colour description to work in, and the same for the kernels."""
    # They know 4:4:4 and the formats that halve the columns, which leaves only rare ones to convert.
    if colour.subsampling[1] != 2:
        colour = replace(colour, subsampling=(1, 1))
    yuv = colour.model == "yuv"
    from_rgb = _from_rgb(colour if yuv else replace(colour, model="rgb"), colour.matrix)
    from_rgb[:, :3] /= 255
    channels = 1 if colour.model == "grey" else 3
    return colour, Layout(channels, yuv, *colour.subsampling, *colour.levels, np.linalg.inv(from_rgb), from_rgb)
