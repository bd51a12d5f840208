"""Align a deep focus stack one picture at a time."""

import numpy as np

from ...context import Context
from ...convert import luma
from ...frame import Frame
from .aligner import warn_unsure
from .estimate import ALIKE_MODES, Pair
from .geometry import fault_of, stretch
from .picture import Picture
from .rig import chosen_rig
from .view import View


class StackAligner:
    """Takes the pictures of a stack in order, and keeps only the first and the last.

    Far ends of a stack share no sharp detail, so each picture is matched with the one before it.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rig = chosen_rig(context.settings.align)
        self._first: Frame | None = None
        self._last: Picture | None = None
        self._total = np.eye(3)  # from the first picture to the last
        self._count = 0
        self._moving = self._warned = False

    def add(self, frame: Frame) -> Frame:
        """The next picture, in its own colour description, at the first one's size and in its geometry."""
        index, self._count = self._count, self._count + 1
        if self._first is None:
            self._first = frame.with_planes(plane.copy() for plane in frame.planes)  # a caller may use its array again
        matrix = None
        if self._rig:
            self._rig.check_source(index, frame.shape)
            matrix = self._rig.transforms[index]
        elif self._context.settings.align == "auto":
            matrix = self._follow(Picture(luma(frame).copy()), self._first, index)
        return View(self._context, self._first.shape, frame.shape, matrix).apply(frame, self._first)

    def finish(self) -> None:
        """After the last picture: raise an `InputError` if a rig was made for more."""
        if self._rig:
            self._rig.check([None] * self._count)

    def _follow(self, picture: Picture, first: Frame, index: int) -> np.ndarray | None:
        last, self._last = self._last, picture
        if last is None:
            return None
        pair = Pair(last, picture, self._context.settings.mode in ALIKE_MODES)
        step = stretch(last.shape, picture.shape)
        if not pair.identical(1):
            found = pair.estimate(step)
            if found and not fault_of(found.matrix @ self._total, first.shape, picture.shape):
                # Steps too small to be worth a resampling add up, so each is kept.
                drift = found.distance(stretch(first.shape, picture.shape) @ np.linalg.inv(self._total))
                self._moving = self._moving or pair.differs(found, step) or drift > pair.tolerance(found)
                step = pair.polished(found)
            elif not self._warned:
                self._warned = True
                warn_unsure(index)
        self._total = step @ self._total
        return self._total / self._total[2, 2] if self._moving else None
