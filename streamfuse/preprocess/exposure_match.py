"""Give a source the exposure and white balance of the first one."""

import logging
from collections.abc import Sequence
from ctypes import addressof, c_char
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import numpy as np

from streamfuse_kernels.exposure_match.correct import BANDS, Planes, correct
from streamfuse_kernels.exposure_match.fit import DIFFERS, FAILED, Layout, ThreePlanes, fit, new_state

from ..context import Context
from ..frame import Colour, Frame, Shape
from ..media.convert import convert, matrix_from_rgb

log = logging.getLogger(__name__)
_ENDS = np.array([BANDS], np.int64)
# How far the gains may be from 1 and from each other, for a correction to be left to the method.
_MAX_DEFERRED_GAIN = 1.3
_MAX_DEFERRED_TINT = 1.1
_HYSTERESIS = 1.02
_LUMA = {"grey": (1.0, 0.0, 0.0), "rgb": (0.25, 0.5, 0.25), "yuv": (0.25, 0.65, 0.1)}
_LIVE_ALLOWED_FAILURES = 30  # frames: a camera that starts or reconnects gives a few broken ones
_STATUS_PERIOD = 15  # frames


class ExposureMatchStep:
    """The step of fusion that matches every source to the first, and reports the gains in the status.

    Where the context has `deferred`, a source that needs only a slight correction goes on as it is, with its matcher
    entered there. The method then corrects it a few rows at a time as it blends, which spares a pass through memory.
    A source that is `blended` with the first needs none, and is measured only for the status.
    """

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
            if context.blended is not None:
                if self._count % _STATUS_PERIOD == 0:
                    matcher.apply(frames[0], frame, index + 1)
                continue
            if context.deferred is not None and matcher.slight and frame.colour == frames[0].colour:
                context.deferred[index] = matcher
                continue
            matched[index] = matcher.apply(frames[0], frame, index + 1, frozen=presence[0] <= 0)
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
        self.forget()
        self._failures = 0
        self._warned = False
        self._allowed_failures = _LIVE_ALLOWED_FAILURES if context.live else 0

    def forget(self) -> None:
        """The next frame has nothing to do with the last."""
        self._state = new_state()
        self._verdict = 0
        self._fresh = True
        self.slight = False
        """Whether the last correction was so near to one gain of 1 that a method can measure the source without it."""
        self.scale = 1.0, 0.0
        """The gain and the offset that it gave the luma."""

    @property
    def differs(self) -> bool:
        """Whether the last frame needed a correction."""
        return bool(self._verdict & DIFFERS)

    def factors(self, colour: Colour) -> np.ndarray:
        """That correction, as the kernels take it."""
        return self._state.whole_factors if colour.bits <= 8 else self._state.real_factors

    def apply(self, first: Frame, frame: Frame, number: int, *, frozen: bool = False) -> Frame:
        """`frame`, of source `number`, matched to `first`; itself if they agree. If `frozen`, as it was last time."""
        if first.shape != frame.shape:
            raise ValueError("only frames of one size can be matched")
        colour, _ = _layout(frame.colour)
        model = convert(first, colour)
        own = convert(frame, colour)
        if not frozen:
            self.follow(model, own, number)
            self.slight &= colour == frame.colour
        if not self.differs:
            return frame
        out = own.with_planes([self._context.pool.take(plane.shape, plane.dtype) for plane in own.planes])
        frames = model, own, out
        like = np.empty(0, colour.dtype)
        arguments = addresses_of(frames, colour, own.shape), planes_of(colour, own.shape), like, self.factors(colour)
        self._context.workers.share(correct, *arguments, _ENDS, np.zeros(2, np.int64), holding=frames)
        return convert(out, frame.colour)

    def follow(self, first: Frame, frame: Frame, number: int) -> None:
        """Fit the correction to two frames that are alike, and of a colour description that needs no converting."""
        colour = frame.colour
        layout = _layout(colour)[1]
        self._channels = layout.channels
        ours, theirs = (cast(ThreePlanes, each.planes * (3 // layout.channels)) for each in (first, frame))
        self._verdict = fit(ours, theirs, layout, self._state, self._fresh, self.differs)
        self._fresh = False
        self._summarise(colour)
        self._failures = self._failures + 1 if self._verdict & FAILED else 0
        if self._failures > self._allowed_failures and not self._warned:
            self._warned = True
            log.warning(
                "The exposure of source %d could not be matched to the first: they share too little that is neither "
                "black nor white. Fusion goes on; turning match_exposure off silences this.",
                number,
            )

    def _summarise(self, colour: Colour) -> None:
        lines = self._state.lines[: self._channels].tolist() if self.differs else [[1.0, 0.0]] * self._channels
        gain = offset = 0.0
        for share, line in zip(_LUMA[colour.model], lines, strict=False):
            gain += share * line[0]
            offset += share * line[1]
        black, white = colour.levels
        self.scale = gain, offset * (white - black) / 255 + black * (1 - gain)
        slack = _HYSTERESIS if self.slight else 1.0
        tint = max(lines)[0] / min(lines)[0]
        self.slight = max(gain, 1 / gain) < _MAX_DEFERRED_GAIN * slack and tint < _MAX_DEFERRED_TINT * slack

    def status(self) -> dict[str, Any]:
        """JSON values: the state, and by channel the gain and the offset in 8-bit levels."""
        lines = self._state.lines[: self._channels].tolist()
        state = "failed" if self._verdict & FAILED else "matched" if self._verdict & DIFFERS else "agrees"
        return {
            "state": state,
            "gain": [round(gain, 3) for gain, _ in lines],
            "offset": [round(offset, 1) for _, offset in lines],
        }


def addresses_of(frames: Sequence[Frame], colour: Colour, shape: Shape) -> np.ndarray:
    """By plane and frame. Kernels go by address, so nothing else stands between a wrong frame and other memory."""
    shapes = colour.plane_shapes(shape)
    dtype = colour.dtype
    addresses = np.empty((len(shapes), len(frames)), np.int64)
    for source, frame in enumerate(frames):
        for index, (plane, size) in enumerate(zip(frame.planes, shapes, strict=True)):
            flags = plane.flags
            if plane.shape != size or plane.dtype != dtype or not flags.c_contiguous:
                raise ValueError("the frames are not all alike")
            # The first way takes half as long.
            address = addressof(c_char.from_buffer(cast(Any, plane))) if flags.writeable else plane.ctypes.data
            addresses[index, source] = address
    return addresses


def planes_of(colour: Colour, shape: Shape) -> Planes:
    """Such a frame's planes, as the kernels take them."""
    chroma = colour.plane_shapes(shape)[-1]
    return Planes(*shape, *chroma, *colour.subsampling, colour.model == "yuv", colour.levels[1])


@lru_cache(maxsize=64)
def _layout(colour: Colour) -> tuple[Colour, Layout]:
    """The colour description to work in, and the same for the kernels."""
    # They know 4:4:4 and the formats that halve the columns, which leaves only rare ones to convert.
    if colour.subsampling[1] != 2:
        colour = replace(colour, subsampling=(1, 1))
    yuv = colour.model == "yuv"
    from_rgb = matrix_from_rgb(colour if yuv else replace(colour, model="rgb"), colour.matrix)
    from_rgb[:, :3] /= 255
    channels = 1 if colour.model == "grey" else 3
    return colour, Layout(channels, yuv, *colour.subsampling, *colour.levels, np.linalg.inv(from_rgb), from_rgb)
