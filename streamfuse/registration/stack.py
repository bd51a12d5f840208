"""Register a focus stack one picture at a time."""

from collections.abc import Sequence

import numpy as np

from ..context import Context
from ..frame import Frame
from ..media.convert import luma
from .aligner import Aligner, warn_unsure
from .estimate import ALIKE_MODES, Pair
from .homography import fault_of, stretch
from .pyramid import ImagePyramid
from .rig import read_rig
from .warper import Warper


class StackAligner(Aligner):
    """Takes the pictures of a focus stack in order, and keeps only the first and the last.

    Far ends of a stack share no sharp detail, so each picture is matched with the one before it.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._alignment = context.settings.alignment
        self._rig = read_rig(self._alignment.rig_file) if self._alignment.rig_file else None
        self._first: Frame | None = None
        self._last: ImagePyramid | None = None
        self._total = np.eye(3)  # from the first picture to the last
        self._count = 0
        self._moving = self._warned = False

    def apply(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """The last frame is the next picture. The result so far, before it, is in the first one's geometry already."""
        return [*frames[:-1], self.add(frames[-1])]

    def place(self, source: int, plane: np.ndarray) -> np.ndarray:
        return plane

    def add(self, frame: Frame) -> Frame:
        """The next picture, in its own colour description, at the first one's size and in its geometry."""
        index = self._count
        self._count += 1
        if self._first is None:
            self._first = frame.with_planes(plane.copy() for plane in frame.planes)  # a caller may use its array again
        matrix = None
        distortion = 0.0
        if self._rig:
            self._rig.check_source(index, frame.shape)
            matrix = self._rig.transforms[index]
            distortion = self._rig.optics[index].distortion if index in self._rig.optics else 0.0
        elif self._alignment.estimated:
            matrix = self._follow(ImagePyramid(luma(frame).copy()), self._first, index)
        return Warper(self._context, self._first.shape, frame.shape, matrix, distortion).apply(frame, self._first)

    def finish(self) -> None:
        """After the last picture: raise an `InputError` if a rig was made for more."""
        if self._rig:
            self._rig.check([None] * self._count)

    def _follow(self, picture: ImagePyramid, first: Frame, index: int) -> np.ndarray | None:
        last = self._last
        self._last = picture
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
                step = pair.refined(found)
            elif not self._warned:
                self._warned = True
                warn_unsure(index)
        self._total = step @ self._total
        return self._total / self._total[2, 2] if self._moving else None
