"""Fusion by local variability, from Wahyuni (2018).

NLV and its Laplacian pyramid LP(NLV) are in section 5.2.2, Dempster-Shafer evidence (DST-LV) in section 4.3, and the
pyramid whose levels are fused by wavelets, LP(DWT), in sections 3.3 and 3.5.2.
"""

from collections.abc import Hashable, Iterable, Sequence
from math import exp, log
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from streamfuse_kernels.published import filters, measures
from streamfuse_kernels.published.measures import disbelief

from ...frame import Frame
from ...settings import model
from .workspace import HAAR, Planes, Published, Workspace, collapse, join, laplacian, split

_FLAT = 0.01  # grey levels: less variability than this is rounding

_FOCUS_RADIUS = 6


def local_variability(workspace: Workspace, plane: np.ndarray, radius: int, name: Hashable = "") -> np.ndarray:
    out = workspace.buffer(("variability", name), plane.shape)
    return workspace.run(measures.variability, plane, radius, out, step=measures.RESTART)


def mix_by_variability(workspace: Workspace, name: Hashable, offered: Planes, source: int, radius: int) -> Planes:
    """Equation 5.18 for the sources so far, which enter in turn from 0."""
    share = local_variability(workspace, offered[0], radius)
    winners = workspace.select_best(name, share, source)
    highest, total = (workspace.buffer((name, part), winners.shape) for part in ("highest", "total"))
    workspace.run(measures.softmax_share, share, source == 0, highest, total)
    return workspace.accumulate(name, offered, source, share)


def radius_for_blur(variance: float, size: int) -> int:
    """Equation 5.20: the best neighbourhood for a Gaussian blur of this variance, cut off `size` pixels away."""
    slope = 3.0348761 / (1 + 29.0909139 * exp(-0.5324955 * size))
    lift = 0.434 * 75.062269 / (1.225175 * size) * exp(-0.5 * ((log(size) - 2.655551) / 1.225175) ** 2)
    return max(round(slope * log(variance) + lift), 1)


class Neighbourhood(model.Parameters):
    radius: int = Field(6, ge=1, le=100, description="Reach of the neighbourhood in pixels: the paper's a.")
    blur_variance: float | None = Field(
        None, ge=1, le=35, description="The variance of the blur, if known. With blur_radius, it sets the radius."
    )
    blur_radius: int | None = Field(None, ge=1, le=20, description="The reach of that blur: 5 for an 11x11 filter.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.blur_variance is None) != (self.blur_radius is None):
            raise ValueError("Give both blur_variance and blur_radius, or neither")
        if self.blur_radius and "radius" in self.model_fields_set:
            raise ValueError("Give radius, or blur_variance with blur_radius, but not both")
        return self

    @property
    def reach(self) -> int:
        if self.blur_variance and self.blur_radius:
            return radius_for_blur(self.blur_variance, self.blur_radius)
        return self.radius


class Variability(Published):
    use = "Focus: a soft choice by how much each pixel differs from its neighbours."
    source = "Wahyuni 2018, section 5.2.2 (NLV)"
    live = True
    Parameters = Neighbourhood

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        for source, frame in enumerate(frames):
            fused = mix_by_variability(
                self.workspace, "fused", self.workspace.load(frame), source, self.parameters.reach
            )
        self._winners = self.workspace.winners("fused", frames[0].shape)
        return self.workspace.store(fused, frames[0])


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
        workspace = self.workspace
        radius = self.parameters.radius
        scores = [
            local_variability(workspace, workspace.brightness(frame), radius, n) for n, frame in enumerate(frames)
        ]
        # A source that is blurred at the strongest edge has a smaller range, and by its own would win where blurred.
        shared = None if self.parameters.own_range else _range(scores)
        for source, score in enumerate(scores):
            lowest, span = shared or _range([score])
            workspace.run(disbelief, score, lowest, span, float(score.std()) / span)
            self._winners = winners = workspace.select_best("evidence", score, source)
        return workspace.choose(frames, winners)


class PyramidVariability(Published):
    use = "Focus, with soft seams: weights each level of a Laplacian pyramid by local variability."
    source = "Wahyuni 2018, section 5.2.2 (LP(NLV))"

    class Parameters(Neighbourhood):
        levels: int = Field(4, ge=1, le=12, description="Levels of detail in the pyramid.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        workspace = self.workspace
        given = self.parameters
        for source, frame in enumerate(frames):
            pyramids = [laplacian(workspace, n, plane, given.levels) for n, plane in enumerate(workspace.load(frame))]
            fused = [
                mix_by_variability(workspace, ("fused", level), list(bands), source, given.reach)
                for level, bands in enumerate(zip(*pyramids, strict=True))
            ]
        self._winners = workspace.winners(("fused", 0), frames[0].shape)
        return workspace.store([collapse(workspace, list(bands)) for bands in zip(*fused, strict=True)], frames[0])


class PyramidWavelet(Published):
    use = "General: keeps the strongest Haar detail in each level of a Laplacian pyramid."
    source = "Wahyuni 2018, section 3.3 (LP(DWT))"
    live = True

    class Parameters(model.Parameters):
        levels: int = Field(4, ge=1, le=12, description="Levels of detail in the pyramid.")
        wavelet_levels: int = Field(5, ge=1, le=12, description="Levels of the Haar transform of each of those.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        workspace = self.workspace
        levels = self.parameters.levels
        first, *others = self._in_order(frames)
        fused = [
            laplacian(workspace, ("fused", n), plane, levels) for n, plane in enumerate(workspace.load(first, "fused"))
        ]
        for frame in others:
            for pyramid, plane in zip(fused, workspace.load(frame), strict=True):
                for offered, band in zip(laplacian(workspace, "source", plane, levels), pyramid, strict=True):
                    self._merge_band(offered, band)
        return workspace.store([collapse(workspace, pyramid) for pyramid in fused], frames[0])

    def _in_order(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """From the smallest focused area: a source loses a little at each later fusion, so the largest comes last."""
        if len(frames) == 2:
            return frames
        for source, frame in enumerate(frames):
            score = local_variability(self.workspace, self.workspace.brightness(frame), _FOCUS_RADIUS)
            winners = self.workspace.select_best("focus", score, source)
        areas = np.bincount(winners.ravel(), minlength=len(frames))
        return [frames[source] for source in np.argsort(areas, kind="stable")]

    def _merge_band(self, offered: np.ndarray, fused: np.ndarray) -> None:
        """The bands are mirrored out to whole blocks first: an odd edge would count double at each halving."""
        rows, columns = fused.shape
        depth = min(self.parameters.wavelet_levels, min(rows, columns).bit_length() - 1)
        shape = rows + -rows % 2**depth, columns + -columns % 2**depth
        new, kept = self.workspace.buffer("new", shape), self.workspace.buffer("kept", shape)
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
            split(self.workspace, ("source", depth), offered, HAAR),
            split(self.workspace, ("fused", depth), fused, HAAR),
        )
        columns = new.shape[2]
        self.workspace.run(filters.keep_larger, new[1:].reshape(-1, columns), kept[1:].reshape(-1, columns))
        self._merge(new[0], kept[0], depth - 1)
        join(self.workspace, kept, HAAR, fused)
