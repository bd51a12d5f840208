"""A Laplacian pyramid whose levels are fused by local variability (LP(NLV)): Wahyuni (2018), section 5.2.2."""

from collections.abc import Sequence

from pydantic import Field

from ...frame import Frame
from .multiscale import collapse, laplacian
from .variability import Neighbourhood, mix_by_variability
from .workbench import Published


class PyramidVariability(Published):
    use = "Focus, with soft seams: weights each level of a Laplacian pyramid by local variability."
    source = "Wahyuni 2018, section 5.2.2 (LP(NLV))"

    class Parameters(Neighbourhood):
        levels: int = Field(4, ge=1, le=12, description="Levels of detail in the pyramid.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        bench, given = self.bench, self.parameters
        for source, frame in enumerate(frames):
            pyramids = [laplacian(bench, n, plane, given.levels) for n, plane in enumerate(bench.load(frame))]
            fused = [
                mix_by_variability(bench, ("fused", level), list(bands), source, given.reach)
                for level, bands in enumerate(zip(*pyramids, strict=True))
            ]
        self._winners = bench.winners(("fused", 0), frames[0].shape)
        return bench.store([collapse(bench, list(bands)) for bands in zip(*fused, strict=True)], frames[0])
