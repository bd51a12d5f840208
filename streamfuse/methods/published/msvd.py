"""Fusion by multi-resolution singular value decomposition and the guided filter."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from pydantic import Field

from streamfuse_kernels.published import measures, planes, smoothing, transforms

from ...frame import Frame
from ...settings import model
from .multiscale import HAAR, join, split
from .workbench import Published, box

_HAAR_PRIOR = np.diag([4e-3, 3e-3, 2e-3, 1e-3])  # settles the vectors that a flat picture leaves open
_ORDERS = np.array([(0, *rest) for rest in permutations((1, 2, 3))])
_MEASURE_BOX = 3


def aligned(basis: np.ndarray, model_basis: np.ndarray) -> np.ndarray:
    """The rows of `basis` in the order and with the signs that agree best with another: both are arbitrary."""
    agreement = model_basis @ basis.T
    order = _ORDERS[np.abs(agreement[np.arange(4), _ORDERS]).sum(axis=1).argmax()]
    return np.where(agreement[np.arange(4), order, None] < 0, -basis[order], basis[order])


class Msvd(Published):
    use = "Focus and medical: chooses singular-value components by guided-filtered contrast."
    source = "The MSVD and guided filter paper, section 4"

    class Parameters(model.Parameters):
        levels: int = Field(1, ge=1, le=6, description="Levels of the decomposition.")
        radius: int = Field(16, ge=1, le=100, description="Radius of the guided filter, in samples of a component.")
        epsilon: float = Field(0.04, ge=1e-4, le=10, description="The guided filter's regulariser; white is 1.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        bench, levels = self.bench, self.parameters.levels
        bases = np.zeros((levels, len(frames), 4, 4), np.float32)
        for source, frame in enumerate(frames):
            plane, fused = bench.brightness(frame), []
            for level in range(levels):
                bases[level, source] = aligned(self._singular_vectors(plane), bases[level, 0] if source else HAAR)
                bands = split(bench, ("source", level), plane, bases[level, source])
                fused.append(bench.buffer(("fused", level), bands.shape))
                for band in range(0 if level == levels - 1 else 1, 4):
                    winners = bench.contest((level, band), self._contrast(bands[band], band), source)
                    bench.run(planes.take, bands[band], source, winners, fused[level][band])
                plane = bands[0]
        brightness = bench.buffer("fused", frames[0].shape)
        for level in reversed(range(levels)):
            join(bench, fused[level], bases[level].mean(axis=0), fused[level - 1][0] if level else brightness)
        self._winners = bench.winners((levels - 1, 0), plane.shape)
        colour = [] if len(frames[0].planes) == 1 else self._colour(frames, self._winners)
        return bench.store([brightness, *colour], frames[0])

    def _singular_vectors(self, plane: np.ndarray) -> np.ndarray:
        """The left singular vectors of the matrix of 2x2 blocks, one a row, strongest first."""
        bands = split(self.bench, "haar", plane, HAAR)
        products = self.bench.buffer("products", (bands.shape[1], 4, 4), np.float64)
        self.bench.run(transforms.band_products, bands, products)
        return np.linalg.eigh(products.sum(axis=0) + _HAAR_PRIOR).eigenvectors.T[::-1] @ HAAR

    def _contrast(self, component: np.ndarray, band: int) -> np.ndarray:
        """Tenengrad for the approximation and modified spatial frequency for a detail, guided by the component."""
        bench = self.bench
        measure = bench.buffer("measure", component.shape)
        bench.run(measures.squared_steps if band else measures.tenengrad, component, measure)
        measure = bench.smooth("pooled", measure, box(_MEASURE_BOX))
        return self._guided(component, np.sqrt(measure, out=measure) if band else measure)

    def _guided(self, guide: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Equations 3 to 5."""
        bench, taps = self.bench, box(2 * self.parameters.radius + 1)
        scratch = bench.buffer("measure", guide.shape)
        mean, lift = bench.smooth("mean", guide, taps), bench.smooth("lift", value, taps)
        square = bench.smooth("square", np.multiply(guide, guide, out=scratch), taps)
        slope = bench.smooth("slope", np.multiply(guide, value, out=scratch), taps)
        bench.run(smoothing.fit_lines, mean, lift, square, slope, self.parameters.epsilon * 255**2)
        result = bench.smooth("mean", slope, taps)
        result *= guide
        result += bench.smooth("square", lift, taps)
        return result

    def _colour(self, frames: Sequence[Frame], winners: np.ndarray) -> list[np.ndarray]:
        """Colour comes from the source that gave the approximation."""
        factor, (rows, columns) = 2**self.parameters.levels, frames[0].shape
        enlarged = self.bench.copy("enlarged", winners.repeat(factor, axis=0).repeat(factor, axis=1)[:rows, :columns])
        return self.bench.load(self.bench.choose(frames, enlarged))[1:]
