"""The plain mean of the sources."""

from collections.abc import Sequence

import numpy as np

from streamfuse_kernels.published import planes

from ...frame import Frame
from .workspace import Published


class Average(Published):
    use = "The baseline: the mean of the sources."
    live = True

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        return frames[0].with_planes(map(self._mean, zip(*(frame.planes for frame in frames), strict=True)))

    def _mean(self, same: Sequence[np.ndarray]) -> np.ndarray:
        out = self.context.pool.take(same[0].shape, same[0].dtype)
        if len(same) == 2:
            return self.workspace.run(planes.midway, *same, out)
        total = self.workspace.buffer("total", out.shape, np.uint32)
        for source, plane in enumerate(same):
            self.workspace.run(planes.add_up, plane, source == 0, total)
        return self.workspace.run(planes.divide, total, len(same), out)
