"""A Laplacian pyramid whose levels are fused by wavelets (LP(DWT)): Wahyuni (2018), sections 3.3 and 3.5.2."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from streamfuse_kernels.published import transforms

from ...frame import Frame
from ...settings import model
from .multiscale import HAAR, collapse, join, laplacian, split
from .variability import local_variability
from .workbench import Published

_FOCUS_RADIUS = 6


class PyramidWavelet(Published):
    use = "General: keeps the strongest Haar detail in each level of a Laplacian pyramid."
    source = "Wahyuni 2018, section 3.3 (LP(DWT))"
    live = True

    class Parameters(model.Parameters):
        levels: int = Field(4, ge=1, le=12, description="Levels of detail in the pyramid.")
        wavelet_levels: int = Field(5, ge=1, le=12, description="Levels of the Haar transform of each of those.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        bench, levels = self.bench, self.parameters.levels
        first, *others = self._in_order(frames)
        fused = [laplacian(bench, ("fused", n), plane, levels) for n, plane in enumerate(bench.load(first, "fused"))]
        for frame in others:
            for pyramid, plane in zip(fused, bench.load(frame), strict=True):
                for offered, band in zip(laplacian(bench, "source", plane, levels), pyramid, strict=True):
                    self._merge_band(offered, band)
        return bench.store([collapse(bench, pyramid) for pyramid in fused], frames[0])

    def _in_order(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """From the smallest focused area: a source loses a little at each later fusion, so the largest comes last."""
        if len(frames) == 2:
            return frames
        for source, frame in enumerate(frames):
            score = local_variability(self.bench, self.bench.brightness(frame), _FOCUS_RADIUS)
            winners = self.bench.contest("focus", score, source)
        areas = np.bincount(winners.ravel(), minlength=len(frames))
        return [frames[source] for source in np.argsort(areas, kind="stable")]

    def _merge_band(self, offered: np.ndarray, fused: np.ndarray) -> None:
        """The bands are mirrored out to whole blocks first: an odd edge would count double at each halving."""
        rows, columns = fused.shape
        depth = min(self.parameters.wavelet_levels, min(rows, columns).bit_length() - 1)
        shape = rows + -rows % 2**depth, columns + -columns % 2**depth
        new, kept = self.bench.buffer("new", shape), self.bench.buffer("kept", shape)
        for band, padded in (offered, new), (fused, kept):
            padded[:rows, :columns] = band
            padded[rows:, :columns] = band[::-1][: shape[0] - rows]
            padded[:, columns:] = padded[:, columns - 1 :: -1][:, : shape[1] - columns]
        self._merge(new, kept, depth)
        fused[:] = kept[:rows, :columns]

    def _merge(self, offered: np.ndarray, fused: np.ndarray, depth: int) -> None:
        """Leave in `fused` the larger of each pair of wavelet details, and the mean of the low bands."""
        if depth == 0:
            fused += offered
            fused *= 0.5
            return
        new, kept = (
            split(self.bench, ("source", depth), offered, HAAR),
            split(self.bench, ("fused", depth), fused, HAAR),
        )
        columns = new.shape[2]
        self.bench.run(transforms.keep_larger, new[1:].reshape(-1, columns), kept[1:].reshape(-1, columns))
        self._merge(new[0], kept[0], depth - 1)
        join(self.bench, kept, HAAR, fused)
