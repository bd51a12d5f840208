"""Fusion and restoration by sparse representation: Yang and Li (2010), section III."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...context import Context
from ...frame import Frame
from ...settings import model
from .sparse_coding import Coder, Dictionary, Grid, fuse_patches, overcomplete_dct
from .workspace import Noise, NoiseLevel, Planes, Published, box

_NOISE_MARGIN = 1.15  # the paper's C


class Patches(model.Parameters):
    patch: int = Field(8, ge=3, le=16, description="Side of a patch, in pixels.")
    step: int = Field(1, ge=1, le=16, description="Pixels between patches, at most their side. 2 is 4 times as fast.")
    error: float = Field(0.1, ge=0.01, le=1000, description="Length of a patch's residual, in 8-bit levels.")

    @model_validator(mode="after")
    def _no_gaps(self) -> Self:
        if self.step > self.patch:
            raise ValueError(f"A step of {self.step} leaves gaps between patches of {self.patch} pixels")
        return self


class Sparse(Published):
    use = "Focus stills, also noisy ones: keeps the patch with the strongest sparse code. Slow."
    source = "Yang and Li 2010, section III"

    class Parameters(Patches):
        noise: Noise = Field(0, description="Sigma of the noise to remove, in 8-bit levels.")

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._dictionary = Dictionary(overcomplete_dct(parameters.patch), context.workers)
        self._noise = [NoiseLevel(self.workspace, parameters.noise, plane) for plane in range(3)]

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        workspace = self.workspace
        sources = [workspace.load(frame, source) for source, frame in enumerate(frames)]
        noise = [
            level.of(same, frames[0].colour)
            for level, same in zip(self._noise, zip(*sources, strict=True), strict=False)
        ]
        fused = [workspace.buffer("fused", frames[0].shape)]
        self._winners = self._code([offered[0] for offered in sources], noise[0], fused[0])
        if len(noise) > 1:
            fused += self._colour(sources, self._winners)
        for plane, sigma in zip(fused[1:], noise[1:], strict=True):
            if sigma:
                self._code([workspace.copy("noisy", plane)], sigma, plane)
        return workspace.store(fused, frames[0])

    def _code(self, sources: list[np.ndarray], sigma: float, out: np.ndarray) -> np.ndarray:
        """Equations 13 to 18. The bound of equation 16 is for one pixel, so a patch's is its side times that."""
        given = self.parameters
        coder = Coder(self._dictionary, max(given.error, _NOISE_MARGIN * sigma * given.patch), centred=True)
        return fuse_patches(sources, Grid(out.shape, given.patch, given.step), coder, out)

    def _colour(self, sources: list[Planes], winners: np.ndarray) -> Planes:
        """Each source's colour counts by the share of the patches around a pixel that it won."""
        won = self.workspace.buffer("won", winners.shape)
        for source, offered in enumerate(sources):
            votes = self.workspace.smooth("votes", np.equal(winners, source, out=won), box(self.parameters.patch | 1))
            colour = self.workspace.weigh("colour", offered[1:], source, votes)
        return colour
