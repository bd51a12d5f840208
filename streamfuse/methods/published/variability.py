"""Fusion weighted by neighbour local variability (NLV): Wahyuni (2018), section 5.2.2."""

from collections.abc import Hashable, Sequence
from math import exp, log
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from streamfuse_kernels.published import variability

from ...frame import Frame
from ...settings import model
from .workbench import Planes, Published, Workbench


def local_variability(bench: Workbench, plane: np.ndarray, radius: int, name: Hashable = "") -> np.ndarray:
    out = bench.buffer(("variability", name), plane.shape)
    return bench.run(variability.variability, plane, radius, out, step=variability.RESTART)


def mix_by_variability(bench: Workbench, name: Hashable, offered: Planes, source: int, radius: int) -> Planes:
    """Equation 5.18 for the sources so far, which enter in turn from 0."""
    share = local_variability(bench, offered[0], radius)
    winners = bench.contest(name, share, source)
    highest, total = (bench.buffer((name, part), winners.shape) for part in ("highest", "total"))
    bench.run(variability.softmax_share, share, source == 0, highest, total)
    return bench.accumulate(name, offered, source, share)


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
            fused = mix_by_variability(self.bench, "fused", self.bench.load(frame), source, self.parameters.reach)
        self._winners = self.bench.winners("fused", frames[0].shape)
        return self.bench.store(fused, frames[0])
