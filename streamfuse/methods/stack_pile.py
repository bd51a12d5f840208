"""Fold pictures of one view into one all-in-focus picture, one at a time."""

import numpy as np

from streamfuse_kernels.focus.decide import WHITE_NOISE
from streamfuse_kernels.focus.fuse import BLEND, DECIDE, MEASURE, SPREAD, SURVEY

from ..context import Context
from ..frame import Frame
from .focus_engine import FocusEngine
from .stack_depth import Depth

# A newcomer must be clearly sharper, and then wins outright. Otherwise a slow sweep would blur the pile by steps,
# each too small to lose.
_HANDICAP = 0.015


class Pile:
    """The sharpest that each place has been so far. All pictures are like `first`; `reach` is in pixels."""

    def __init__(self, first: Frame, context: Context, reach: float) -> None:
        self._engine = FocusEngine(first, 2, context, reach=reach, softness=0)
        self.restart(first)

    def restart(self, first: Frame) -> None:
        """Forget everything but this picture."""
        # Fused with itself it is measured, and copied: its owner may use the arrays again.
        self.picture = self._engine.run([first, first])
        self.depth = Depth(self._sharpness())

    def add(self, frame: Frame, stale: np.ndarray | None = None) -> None:
        """Fold a picture in. It wins outright in the cells of 4x4 pixels that the mask `stale` marks."""
        engine, pair = self._engine, [self.picture.at(frame.time), frame]
        engine.run(pair, (MEASURE, SURVEY, DECIDE, SPREAD))
        lead = engine.maps.lead[0]
        lead -= _HANDICAP
        if stale is not None:
            lead[engine.cells][stale] = 1
        self.picture = engine.run(pair, (BLEND,))
        self.depth.add(self._sharpness(), lead[engine.cells] > 0)

    def winners(self) -> np.ndarray:
        """uint16, by cell: the index of the sharpest picture, or in a plain area that of its surroundings."""
        maps = self._engine.maps
        return self.depth.indices(WHITE_NOISE * float(maps.noise[1] + maps.scene[0]))

    def _sharpness(self) -> np.ndarray:
        return self._engine.maps.sharpness[1][self._engine.cells]
