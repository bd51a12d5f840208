"""Focus fusion in real time: Li's recursive-filter method, decided on cells of 4x4 pixels and carried through time."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from streamfuse_kernels.focus.fuse import BLEND, PHASES, FocusPlan, fuse, phase_ends
from streamfuse_kernels.focus.maps import CELL, new_corrections, new_maps, new_scratch

from ..context import Context
from ..frame import Frame
from ..preprocess.exposure_match import ExposureMatcher, addresses_of, planes_of
from ..settings import model
from ..util.workers import FixedSignature
from .base import Method

if TYPE_CHECKING:
    from .stack import StackAccumulator

_MIN_SOFTNESS = 1e-12
_JUMP = 1.1  # a change of gain in one frame, past which the sources were not measured alike


class FocusEngine:
    """Holds the maps and buffers for `sources` frames that are all like `model`. `reach` is in pixels."""

    def __init__(self, model: Frame, sources: int, context: Context, *, reach: float, softness: float) -> None:
        self._context = context
        colour = model.colour
        rows, columns = model.shape
        self._colour = colour
        self._shape = model.shape
        self._planes = planes_of(colour, model.shape)
        self._plane_shapes = colour.plane_shapes(model.shape)
        self._fuse = FixedSignature(fuse)
        self._like = np.empty(0, colour.dtype)
        self.cells = np.s_[..., : -(-rows // CELL), : -(-columns // CELL)]
        """Cuts the padding off a map."""
        self.maps = new_maps(sources, rows, columns)
        self._scratch = new_scratch(context.workers.threads, self.maps, colour.dtype, colour.subsampling[1])
        self._corrections = new_corrections(sources, colour.dtype)
        self._deferred: Mapping[int, ExposureMatcher] = {}
        self._jumped = False
        self._ends: dict[tuple[int, ...], np.ndarray] = {}
        self._plan = FocusPlan(reach=reach / CELL, memory=0.0, hardness=1 / max(softness, _MIN_SOFTNESS))

    def remember(self, share: float) -> None:
        """From now on, carry this share of the evidence from frame to frame."""
        self._plan = self._plan._replace(memory=float(share))

    def run(
        self, frames: Sequence[Frame], phases: tuple[int, ...] = PHASES, meanwhile: Callable[[], None] | None = None
    ) -> Frame:
        """Fuse the frames. If only some `phases` run, and not the last, the result is the first frame."""
        colour = self._colour
        fused = frames[0]
        if len(frames) != len(self.maps.noise):
            raise ValueError("the number of frames has changed")
        if BLEND in phases:
            take = self._context.pool.take
            fused = fused.with_planes([take(shape, self._like.dtype) for shape in self._plane_shapes])
        every = [*frames, fused]
        if phases not in self._ends:
            self._ends[phases] = phase_ends(self.maps, phases)
        pictures = addresses_of(every, colour, self._shape), self._planes, self._like
        state = self._plan, self._corrections, self.maps, self._scratch, self._ends[phases], np.zeros(2, np.int64)
        self._context.workers.share(self._fuse.call, *pictures, *state, holding=every, meanwhile=meanwhile)
        return fused

    def run_deferred(self, frames: Sequence[Frame], matchers: Mapping[int, ExposureMatcher]) -> Frame:
        """Fuse the frames, of which those with a matcher still need its correction.

        They are measured under the last frame's gain, so that other threads can start while this one fits the new one.
        """
        for source in self._deferred.keys() - matchers.keys():
            self._corrections.scales[source] = 1, 0
            self._corrections.active[source] = False
        self._deferred = matchers
        self._set_scales()
        fused = self.run(frames, meanwhile=partial(self._follow, frames))
        if not self._jumped:
            return fused
        self._set_scales()
        return self.run(frames)

    def _set_scales(self) -> None:
        for source, matcher in self._deferred.items():
            self._corrections.scales[source] = matcher.scale

    def _follow(self, frames: Sequence[Frame]) -> None:
        self._jumped = False
        for source, matcher in self._deferred.items():
            gain = matcher.scale[0]
            matcher.follow(frames[0], frames[source], source + 1)
            self._jumped |= not 1 / _JUMP < matcher.scale[0] / gain < _JUMP
            self._corrections.active[source] = matcher.differs
            self._corrections.factors[source] = matcher.factors(self._colour)


class ReachParameters(model.Parameters):
    reach: float = Field(16, ge=1, le=1000, description="Pixels over which a decision spreads where there is no edge.")


class Focus(Method):
    use = "Live video, or a few stills, sharp at every depth."
    source = "After Li 2019, section 4.1.2"
    live = True
    corrects_exposure = True
    """It applies the corrections in `context.deferred`."""

    class Parameters(ReachParameters):
        softness: float = Field(
            0.03, ge=0, le=1, description="Sources whose sharpness differs by less than this share are blended."
        )
        steadiness: float = Field(
            0.75, ge=0, le=0.95, description="The share of the decision that is carried over where nothing moves."
        )

    _engine: FocusEngine | None = None
    _stack: "StackAccumulator | None" = None

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        if self.context.blended is not None:
            return frames[1]
        deferred = self.context.deferred or {}
        if self._engine:
            return self._engine.run_deferred(frames, deferred)
        chosen = self.parameters
        if self.context.still:
            return self._fuse_stills(frames)
        engine = FocusEngine(frames[0], len(frames), self.context, reach=chosen.reach, softness=chosen.softness)
        fused = engine.run_deferred(frames, deferred)
        engine.remember(chosen.steadiness)
        self._engine = engine
        return fused

    def winners(self) -> np.ndarray | None:
        if self.context.blended is not None:
            return (self.context.blended > 0.5).view(np.uint8)
        if self._engine is None:
            return self._stack.winners() if self._stack else None
        leads = self._engine.maps.lead[self._engine.cells]
        best = np.zeros(leads.shape[1:], np.float32)
        winners = np.zeros(best.shape, np.min_scalar_type(len(leads)))
        for source, lead in enumerate(leads, 1):
            np.copyto(winners, source, where=lead > best)
            np.maximum(best, lead, out=best)
        return winners

    def _fuse_stills(self, frames: Sequence[Frame]) -> Frame:
        from .stack import StackAccumulator  # it needs OpenCV, which is slow to import

        chosen = self.parameters
        self._stack = StackAccumulator(frames[0], self.context, chosen.reach, chosen.softness, pair=len(frames) == 2)
        for frame in frames:
            self._stack.add(frame)
        return self._stack.result()
