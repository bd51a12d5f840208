"""Notice that a camera repeats one picture while its timestamps run."""

from collections.abc import Callable
from math import inf

import cv2
import numpy as np

_SAMPLE_PERIOD = 0.25
_SAMPLE_ROWS = 96
_CELLS = 32, 24
_MOTION = 0.05  # of the picture's contrast, in any cell
_MIN_MOTION = 6
_MIN_CONTRAST = 8
_NOISE = 0.01  # of the samples: noise changes most of them from one key frame to the next
_NOISY_TO_THAW = 3  # a new encoder's first key frames differ without any noise
_NOISY_SENSOR = 20
_MOTION_MARGIN = 2.0


class FreezeDetector:
    """Tells a frozen picture from a still scene by the sensor's noise.

    An encoder leaves noise out of predicted frames, so only key frames are compared. Drawn pictures have none, so
    equal key frames are a fault only if this source had noise before, or if another one sees motion.
    """

    def __init__(self, patience: float) -> None:
        """`patience` is the seconds without change that make a fault; 0 for never."""
        self.frozen_at: float | None = None
        self.moved_at = -inf
        self._patience = patience or inf
        self.due = {False: -inf, True: -inf}
        """When `update` next looks at a frame, and at a key frame."""
        self._alive_at = -inf
        self._cells: np.ndarray | None = None
        self._keyframe: np.ndarray | None = None
        self._repeats = False
        self._noisy = 0
        self._has_noise = False

    def restart(self) -> None:
        """For a new connection. A frozen picture stays so until it shows life."""
        self._keyframe = None
        self._repeats = False
        self._noisy = 0

    def update(self, luma: np.ndarray, is_keyframe: bool, now: float, others_moved_at: Callable[[], float]) -> None:
        if now < self.due[is_keyframe]:
            return
        self.due[False] = self.due[is_keyframe] = now + _SAMPLE_PERIOD
        step = max(1, len(luma) // _SAMPLE_ROWS)
        sample = luma[::step, ::step].astype(np.float32)
        cells = cv2.resize(sample, _CELLS, interpolation=cv2.INTER_AREA)
        ordered = np.sort(cells, axis=None)
        contrast = ordered[-len(ordered) // 20] - ordered[len(ordered) // 20]
        moved = self._cells is not None and np.abs(cells - self._cells).max() > max(_MOTION * contrast, _MIN_MOTION)
        if moved or self._cells is None:
            self._cells = cells
            self._mark_alive(now)
        if moved:
            self.moved_at = now
            self._noisy = 0
        if is_keyframe:
            self._compare(sample, now)
        if contrast < _MIN_CONTRAST:  # a black or blown-out picture has no noise, and paints no ghost
            self._mark_alive(now)
        is_suspect = self.frozen_at is None and self._repeats and now > self._alive_at + self._patience
        if is_suspect and (self._has_noise or others_moved_at() > self._alive_at + _MOTION_MARGIN):
            self.frozen_at = now

    def _compare(self, sample: np.ndarray, now: float) -> None:
        before = self._keyframe
        self._keyframe = sample
        if before is None or before.shape != sample.shape:
            self._alive_at = now
        elif np.count_nonzero(sample != before) > _NOISE * sample.size:
            self._noisy += 1
            self._has_noise |= self._noisy >= _NOISY_SENSOR
            if self.frozen_at is None or self._noisy >= _NOISY_TO_THAW:
                self._mark_alive(now)
        else:
            self._noisy = 0
            self._repeats = True

    def _mark_alive(self, now: float) -> None:
        self._alive_at = now
        self._repeats = False
        self.frozen_at = None
