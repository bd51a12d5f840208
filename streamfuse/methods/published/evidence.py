"""Fusion by Dempster-Shafer evidence from local variability (DST-LV): Wahyuni (2018), section 4.3."""

from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import Field

from streamfuse_kernels.published.variability import disbelief

from ...frame import Frame
from ...settings import model
from .variability import local_variability
from .workbench import Published

_FLAT = 0.01  # grey levels: less variability than this is rounding


def _range(scores: Iterable[np.ndarray]) -> tuple[float, float]:
    """The lowest value of the planes, and their span."""
    lows, highs = zip(*((float(score.min()), float(score.max())) for score in scores), strict=True)
    return min(lows), max(max(highs) - min(lows), _FLAT)


class Evidence(Published):
    use = "Focus: takes each pixel from the source that is least plausibly blurred there."
    source = "Wahyuni 2018, section 4.3 (DST-LV)"
    live = True

    class Parameters(model.Parameters):
        radius: int = Field(7, ge=1, le=100, description="Reach of the neighbourhood in pixels: the paper's a.")
        own_range: bool = Field(False, description="Scale each source's variability by its own range, as printed.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        bench, radius = self.bench, self.parameters.radius
        scores = [local_variability(bench, bench.brightness(frame), radius, n) for n, frame in enumerate(frames)]
        # A source that is blurred at the strongest edge has a smaller range, and by its own would win where blurred.
        shared = None if self.parameters.own_range else _range(scores)
        for source, score in enumerate(scores):
            lowest, span = shared or _range([score])
            bench.run(disbelief, score, lowest, span, float(score.std()) / span)
            self._winners = winners = bench.contest("evidence", score, source)
        return bench.choose(frames, winners)
