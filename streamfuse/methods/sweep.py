"""A running all-in-focus picture from one camera that sweeps its focus."""

from collections.abc import Sequence

import numpy as np

from streamfuse_kernels.focus.maps import CELL

from ..frame import Frame
from ..prepare.align.view import View, compile_warp
from ..prepare.exposure import ExposureMatcher
from .base import Method
from .focus import Focus, ReachParameters
from .stack_pile import Pile
from .sweep_motion import Motion

_STILL = 1.5  # pixels that the specimen may move
_OFF_CENTRE = 0.5  # a lens may magnify about a point this share of the way to a corner, which moves the centre
_MOST_GROWTH = 0.15
_WORTH_A_WARP = 0.5  # pixels, at the corners


class Sweep(Method):
    use = "One camera that sweeps its focus, such as a microscope's: the sharpest that each place has been."
    source = Focus.source
    live = True
    fewest_sources = 1
    Parameters = ReachParameters

    _pile: Pile | None = None

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        if self._pile is None:
            self._start(frames[0])
        elif not self._follow(self._pile, frames[0]):
            self._pile.restart(frames[0])
            self._matcher.forget()
            self._shift, self._growth = np.zeros(2), 0.0
        assert self._pile is not None
        for other in frames[1:]:
            self._pile.add(self._in_view(other))
        return self._pile.picture

    def winners(self) -> np.ndarray | None:
        """Counts pictures since the last fresh start, not sources."""
        return self._pile.winners() if self._pile else None

    def _start(self, frame: Frame) -> None:
        self._pile = Pile(frame, self.context, self.parameters.reach)
        self._motion, self._matcher = Motion(frame), ExposureMatcher(self.context)
        self._shift, self._growth = np.zeros(2), 0.0
        self._radius = float(np.hypot(*frame.shape)) / 2
        if self.context.live:  # so that no later frame waits for a compiler
            compile_warp(frame.colour.dtype)
            self._matcher.apply(frame, frame, 1)

    def _follow(self, pile: Pile, frame: Frame) -> bool:
        """Fold the frame in, unless it shows another specimen or the same one elsewhere."""
        step = self._motion.step(frame)
        if step is None:
            return False
        self._shift = self._shift * (1 + step.growth) + step.shift
        self._growth += step.growth * (1 + self._growth)
        allowed = _STILL + _OFF_CENTRE * abs(self._growth) * self._radius
        if np.hypot(*self._shift) > allowed or abs(self._growth) > _MOST_GROWTH:
            return False
        frame = self._in_view(frame)
        if self.context.settings.match_exposure:
            frame = self._matcher.apply(pile.picture, frame, 1)
        pile.add(frame, None if step.changed is None else _by_cell(step.changed, frame))
        return True

    def _in_view(self, frame: Frame) -> Frame:
        """Undo the change of magnification that came with the change of focus."""
        assert self._pile is not None
        if self.context.settings.align == "off" or abs(self._growth) * self._radius < _WORTH_A_WARP:
            return frame
        matrix = np.diag([1 + self._growth, 1 + self._growth, 1])
        matrix[:2, 2] = self._shift - self._growth * (np.array(frame.shape[::-1]) - 1) / 2
        return View(self.context, frame.shape, frame.shape, matrix).apply(frame, self._pile.picture)


def _by_cell(changed: np.ndarray, frame: Frame) -> np.ndarray:
    import cv2

    return cv2.resize(changed, [-(-side // CELL) for side in frame.shape[::-1]]) > 0
