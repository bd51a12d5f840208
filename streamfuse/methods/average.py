"""The plain mean of the sources."""

from collections.abc import Sequence

import numpy as np

from ..frame import Frame
from .base import Method


class Average(Method):
    use = "The baseline: the mean of the sources."
    live = True

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        planes = zip(*(frame.planes for frame in frames), strict=True)
        return frames[0].with_planes(np.rint(np.mean(same, axis=0)).astype(same[0].dtype) for same in planes)
