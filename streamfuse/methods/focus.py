"""Focus fusion in real time: Li's recursive-filter method, decided on cells of 4x4 pixels and carried through time."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from streamfuse_kernels.focus.fuse import BLEND, PHASES, FocusPlan, fuse, phase_ends
from streamfuse_kernels.focus.maps import CELL, new_maps, new_scratch

from ..context import Context
from ..frame import Frame
from ..settings import model
from .base import Method

_MIN_SOFTNESS = 1e-12


class FocusEngine:
    """Holds the maps and buffers for `sources` frames that are all like `model`. `reach` is in pixels."""

    def __init__(self, model: Frame, sources: int, context: Context, *, reach: float, softness: float) -> None:
        self._context = context
        colour = model.colour
        (rows, columns) = model.shape
        self._layout = [(shape, np.dtype(colour.dtype)) for shape in colour.plane_shapes(model.shape)]
        self._like = np.empty(0, colour.dtype)
        self.cells = np.s_[..., : -(-rows // CELL), : -(-columns // CELL)]
        """Cuts the padding off a map."""
        self.maps = new_maps(sources, rows, columns)
        self._scratch = new_scratch(context.workers.threads, self.maps, colour.dtype)
        self._planes = np.zeros((len(self._layout), sources + 1), np.int64)
        self._ends: dict[tuple[int, ...], np.ndarray] = {}
        self._plan = FocusPlan(
            rows,
            columns,
            *colour.subsampling,
            luma_planes=3 if colour.model == "rgb" else 1,
            reach=reach / CELL,
            memory=0.0,
            hardness=1 / max(softness, _MIN_SOFTNESS),
        )

    def remember(self, share: float) -> None:
        """From now on, carry this share of the evidence from frame to frame."""
        self._plan = self._plan._replace(memory=float(share))

    def run(self, frames: Sequence[Frame], phases: tuple[int, ...] = PHASES) -> Frame:
        """Fuse the frames. If only some `phases` run, and not the last, the result is the first frame."""
        fused = frames[0]
        if BLEND in phases:
            fused = fused.with_planes([self._context.pool.take(*layout) for layout in self._layout])
        every = [*frames, fused]
        planes = self._planes
        # The kernels go by address, so nothing else stands between a wrong frame and the memory beside it.
        for source, frame in zip(range(planes.shape[1]), every, strict=True):
            for index, (plane, layout) in enumerate(zip(frame.planes, self._layout, strict=True)):
                if (plane.shape, plane.dtype) != layout or not plane.flags.c_contiguous:
                    raise ValueError("the frames are not all alike")
                planes[index, source] = plane.ctypes.data
        if phases not in self._ends:
            self._ends[phases] = phase_ends(self.maps, phases)
        arguments = planes, self._like, self._plan, self.maps, self._scratch, self._ends[phases], np.zeros(2, np.int64)
        self._context.workers.share(fuse, *arguments, holding=every)
        return fused


class ReachParameters(model.Parameters):
    reach: float = Field(16, ge=1, le=1000, description="Pixels over which a decision spreads where there is no edge.")


class Focus(Method):
    use = "Live video, or a few stills, sharp at every depth."
    source = "After Li 2019, section 4.1.2"
    live = True

    class Parameters(ReachParameters):
        softness: float = Field(
            0.03, ge=0, le=1, description="Sources whose sharpness differs by less than this share are blended."
        )
        steadiness: float = Field(
            0.75, ge=0, le=0.95, description="The share of the decision that is carried over where nothing moves."
        )

    _engine: FocusEngine | None = None

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        if self._engine:
            return self._engine.run(frames)
        chosen = self.parameters
        engine = FocusEngine(frames[0], len(frames), self.context, reach=chosen.reach, softness=chosen.softness)
        fused = engine.run(frames)
        engine.remember(chosen.steadiness)
        self._engine = engine
        return fused

    def winners(self) -> np.ndarray | None:
        if self._engine is None:
            return None
        leads = self._engine.maps.lead[self._engine.cells]
        best = np.zeros(leads.shape[1:], np.float32)
        winners = np.zeros(best.shape, np.min_scalar_type(len(leads)))
        for source, lead in enumerate(leads, 1):
            np.copyto(winners, source, where=lead > best)
            np.maximum(best, lead, out=best)
        return winners
