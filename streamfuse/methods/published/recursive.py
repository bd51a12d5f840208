"""Multi-focus fusion with the recursive filter: Li (2019), section 4.1.2."""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from pydantic import Field

from streamfuse_kernels.published import recursive

from ...frame import Frame
from ...settings import model
from .fields import Odd
from .workbench import Published, box


class Recursive(Published):
    use = "Focus: takes each pixel from the sharpest source, with seams that follow edges."
    source = "Li 2019, section 4.1.2"
    live = True

    class Parameters(model.Parameters):
        detail_box: Odd = Field(5, ge=3, le=51, description="Side of the box mean that detail is measured against.")
        pool_box: Odd = Field(7, ge=1, le=51, description="Side of the box that averages the detail.")
        sigma_s: float = Field(40, ge=1, le=1000, description="Reach of the recursive filter, in pixels.")
        sigma_r: float = Field(0.2, ge=0.001, le=10, description="The edge contrast that stops it; white is 1.")
        iterations: int = Field(3, ge=1, le=10, description="Passes of the recursive filter.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        bench = self.bench
        for source, frame in enumerate(frames):
            sharpest = bench.contest("focus", self._sharpness(bench.brightness(frame)), source)
        sharpest = bench.copy("sharpest", sharpest)
        for source, frame in enumerate(frames):
            weight = bench.run(recursive.mark, sharpest, source, bench.buffer("weight", frame.shape))
            self._refine(weight, bench.brightness(frame))
            winners = bench.contest("focus", weight, source)
        self._winners = winners
        return bench.choose(frames, winners)

    def _sharpness(self, plane: np.ndarray) -> np.ndarray:
        """Equations 4.1 to 4.3, in the buffers of the later steps, which keeps them in the cache."""
        detail = self.bench.smooth("across", plane, box(self.parameters.detail_box))
        self.bench.run(recursive.distance_from, plane, detail)
        return self.bench.smooth("weight", detail, box(self.parameters.pool_box))

    def _refine(self, weight: np.ndarray, guide: np.ndarray) -> None:
        """Equation 4.5, in place. The iterations' reaches halve, and their squares add up to that of `sigma_s`."""
        bench, given = self.bench, self.parameters
        reach = given.sigma_s * sqrt(3) * 2 ** (given.iterations - 1) / sqrt(4**given.iterations - 1)
        flat = sqrt(2) / reach
        across, down = bench.buffer("across", guide.shape), bench.buffer("down", guide.shape)
        bench.run(recursive.feedback, guide, flat, flat * given.sigma_s / (255 * given.sigma_r), across, down)
        for _ in range(given.iterations):
            bench.run(recursive.filter_rows, weight, across, step=4)
            self.context.workers.run(recursive.filter_columns, guide.shape[1], weight, down, step=64)
