"""Find out, and keep checking, whether a focus camera stands apart from the first one."""

import numpy as np

from .epipolar import agree, survey
from .homography import stretch
from .lens import StereoGeometry
from .pyramid import ImagePyramid
from .tracker import CHECK_PERIOD, Tracker

_ROUTINE = 8.0  # seconds between surveys while all seems well
_ROUTINE_APART = 30.0  # the same for cameras that stand apart, whose field shows a bump by itself
_PATIENCE = 4  # surveys in a row that find no parallax, before it counts as gone
_CLEAR_GAIN = 1.15  # in matched points, for a new geometry to replace the one in use
_WELL_MATCHED = 0.6  # of the blocks with detail


class ParallaxTracker:
    """Surveys a pair of pictures now and then, and sooner while they seem to disagree.

    If `forced`, the cameras count as apart whatever the pictures show. If `lens`, a distortion that is found between
    cameras that share a viewpoint is given to the homography's tracker. If `live`, new parallax must show in the next
    survey too, because one pair of frames that is out of step looks like parallax wherever the scene moves.
    """

    def __init__(self, *, forced: bool, lens: bool, live: bool = False) -> None:
        self._forced = forced
        self._lens = lens
        self._live = live
        self._provisional = False
        self.geometry: StereoGeometry | None = None
        """None while the cameras seem to share a viewpoint."""
        self.agreed = False
        """Whether the last survey found that one homography suits the pictures."""
        self._matrix: np.ndarray | None = None  # the tracker's, at the last survey
        self._last = -np.inf
        self._pause = 0.0  # before the next survey of a disagreement
        self._calm = 0

    @property
    def looked(self) -> bool:
        return self._last > -np.inf

    @property
    def settled(self) -> bool:
        """Whether several surveys in a row have found no parallax."""
        return self._calm >= _PATIENCE

    def due(self, tracker: Tracker, clock: float, alarmed: bool) -> bool:
        """Whether it is time for a survey, at `clock` seconds. `alarmed` says that the pictures seem to disagree."""
        if not alarmed:
            self._pause = 0.0
        routine = CHECK_PERIOD if self._provisional else _ROUTINE_APART if self.geometry else _ROUTINE
        waited = clock - self._last + CHECK_PERIOD / 2
        return tracker.matrix is not self._matrix or waited >= (self._pause if alarmed else routine)

    def look(self, first: ImagePyramid, source: ImagePyramid, tracker: Tracker, clock: float, alarmed: bool) -> None:
        self._last = clock
        if alarmed:
            if not self._pause:
                self._calm = 0
            self._pause = min(max(1.5 * self._pause, CHECK_PERIOD), _ROUTINE)
        was_apart = self._forced or self.geometry is not None
        self._survey(first, source.with_distortion(tracker.distortion), tracker, alarmed)
        self._provisional = self._live and not was_apart and self.geometry is not None
        self._matrix = tracker.matrix

    def _survey(self, first: ImagePyramid, source: ImagePyramid, tracker: Tracker, alarmed: bool) -> None:
        start = stretch(first.shape, source.shape) if tracker.matrix is None else tracker.matrix
        apart = self._forced or self.geometry is not None
        if not (apart or alarmed) and agree(first, source, start):
            self.agreed = True
            return
        found = survey(first, source, start, trusted=not alarmed or (tracker.sure and not apart), thorough=apart)
        self.agreed = found is not None and not found.parallax and found.matched > _WELL_MATCHED
        if found is None:
            if self._forced and self.geometry is None:
                self.geometry = StereoGeometry.of_homography(start, source.distortion, first.shape, source.shape)
            return
        self._calm = self._calm + (_PATIENCE if self._provisional else 1) if self.agreed else 0
        if found.geometry and (found.parallax or self._forced or not self.settled):
            if not self.geometry or found.support(found.geometry) > _CLEAR_GAIN * found.support(self.geometry):
                if self._lens and (self.geometry or not tracker.sure):
                    tracker.adopt(found.matrix, found.distortion)
                elif not tracker.sure:
                    tracker.adopt(found.matrix, 0.0)
                self.geometry = found.geometry
        elif self._forced and self.geometry is None:
            self.geometry = StereoGeometry.of_homography(found.matrix, found.distortion, first.shape, source.shape)
        elif self.agreed and not self._forced:
            self.geometry = None
            if self._lens and (apart or (found.distortion and not tracker.distortion)):
                tracker.adopt(found.matrix, found.distortion)
