"""Focus fusion in real time: Li's recursive-filter method, decided on cells of 4x4 pixels and carried through time."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ..frame import Frame
from ..settings import model
from .base import Method
from .focus_engine import FocusEngine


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
