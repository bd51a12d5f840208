"""Fusion by Dempster-Shafer evidence from local variability (DST-LV): Wahyuni (2018), section 4.3."""

from collections.abc import Sequence

from pydantic import Field

from streamfuse_kernels.published.variability import disbelief

from ...frame import Frame
from ...settings import model
from .variability import local_variability
from .workbench import Published

_FLAT = 0.01  # grey levels: less variability than this is rounding


class Evidence(Published):
    use = "Focus: takes each pixel from the source that is least plausibly blurred there."
    source = "Wahyuni 2018, section 4.3 (DST-LV)"

    class Parameters(model.Parameters):
        radius: int = Field(7, ge=1, le=100, description="Reach of the neighbourhood in pixels: the paper's a.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        bench = self.bench
        for source, frame in enumerate(frames):
            score = local_variability(bench, bench.brightness(frame), self.parameters.radius)
            lowest = float(score.min())
            span = max(float(score.max()) - lowest, _FLAT)
            bench.run(disbelief, score, lowest, span, float(score.std()) / span)
            self._winners = winners = bench.contest("evidence", score, source)
        return bench.choose(frames, winners)
