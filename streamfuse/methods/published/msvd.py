"""Fusion by multi-resolution singular value decomposition and the guided filter."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from pydantic import Field

from streamfuse_kernels.published import filters, measures, planes

from ...frame import Frame
from ...settings import model
from .workspace import HAAR, Planes, Published, box, join, split

_HAAR_PRIOR = np.diag([4e-3, 3e-3, 2e-3, 1e-3])  # settles the vectors that a flat picture leaves open
_ORDERS = np.array([(0, *rest) for rest in permutations((1, 2, 3))])
_MEASURE_BOX = 3


def _aligned(basis: np.ndarray, model_basis: np.ndarray) -> np.ndarray:
    """The rows of `basis` in the order and with the signs that agree best with another: both are arbitrary."""
    agreement = model_basis @ basis.T
    order = _ORDERS[np.abs(agreement[np.arange(4), _ORDERS]).sum(axis=1).argmax()]
    return np.where(agreement[np.arange(4), order, None] < 0, -basis[order], basis[order])


def shared_basis(bases: Sequence[np.ndarray]) -> np.ndarray:
    """The orthonormal basis nearest to the mean of the sources' own: only a shared one gives a winner's pixels back."""
    first = _aligned(bases[0], HAAR)
    left, _, right = np.linalg.svd(np.mean([_aligned(basis, first) for basis in bases], axis=0))
    return (left @ right).astype(np.float32)


class Msvd(Published):
    use = "Focus, with large sharp areas: chooses singular-value components by guided-filtered contrast."
    source = "A paper on multi-resolution SVD with the guided filter, sections 3 and 4"

    class Parameters(model.Parameters):
        levels: int = Field(1, ge=1, le=6, description="Levels of the decomposition.")
        radius: int = Field(16, ge=1, le=100, description="Radius of the guided filter, in samples of a component.")
        epsilon: float = Field(0.04, ge=1e-4, le=10, description="The guided filter's regulariser; white is 1.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        workspace = self.workspace
        sources = [workspace.brightness(frame, source) for source, frame in enumerate(frames)]
        brightness = workspace.buffer("fused", frames[0].shape)
        self._winners = self._fuse_level(sources, self.parameters.levels, brightness)
        colour = [] if len(frames[0].planes) == 1 else self._colour(frames, self._winners)
        return workspace.store([brightness, *colour], frames[0])

    def _fuse_level(self, sources: Planes, levels: int, out: np.ndarray) -> np.ndarray:
        """Equations 13, 14, 19 and 20. Gives the winners of the last approximation."""
        workspace = self.workspace
        basis = shared_basis([self._singular_vectors(plane) for plane in sources])
        components = [split(workspace, (levels, source), plane, basis) for source, plane in enumerate(sources)]
        fused = workspace.buffer(("fused", levels), components[0].shape)
        for band in range(0 if levels == 1 else 1, 4):
            for source, bands in enumerate(components):
                winners = workspace.select_best(band, self._contrast(bands[band], band), source)
                workspace.run(planes.take, bands[band], source, winners, fused[band])
        if levels > 1:
            winners = self._fuse_level([bands[0] for bands in components], levels - 1, fused[0])
        else:
            winners = workspace.winners(0, fused[0].shape)
        join(workspace, fused, basis, out)
        return winners

    def _singular_vectors(self, plane: np.ndarray) -> np.ndarray:
        """The left singular vectors of the matrix of 2x2 blocks, one a row, strongest first."""
        bands = split(self.workspace, "haar", plane, HAAR)
        products = self.workspace.buffer("products", (bands.shape[1], 4, 4), np.float64)
        self.workspace.run(filters.band_products, bands, products)
        return np.linalg.eigh(products.sum(axis=0) + _HAAR_PRIOR).eigenvectors.T[::-1] @ HAAR

    def _contrast(self, component: np.ndarray, band: int) -> np.ndarray:
        """Tenengrad for the approximation and modified spatial frequency for a detail, guided by the component."""
        workspace = self.workspace
        measure = workspace.buffer("measure", component.shape)
        workspace.run(measures.squared_steps if band else measures.tenengrad, component, measure)
        measure = workspace.smooth("pooled", measure, box(_MEASURE_BOX))
        return self._guided(component, np.sqrt(measure, out=measure) if band else measure)

    def _guided(self, guide: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Equations 3 to 5."""
        workspace = self.workspace
        taps = box(2 * self.parameters.radius + 1)
        scratch = workspace.buffer("measure", guide.shape)
        mean, lift = workspace.smooth("mean", guide, taps), workspace.smooth("lift", value, taps)
        square = workspace.smooth("square", np.multiply(guide, guide, out=scratch), taps)
        slope = workspace.smooth("slope", np.multiply(guide, value, out=scratch), taps)
        workspace.run(filters.fit_lines, mean, lift, square, slope, self.parameters.epsilon * 255**2)
        result = workspace.smooth("mean", slope, taps)
        result *= guide
        result += workspace.smooth("square", lift, taps)
        return result

    def _colour(self, frames: Sequence[Frame], winners: np.ndarray) -> list[np.ndarray]:
        """Colour comes from the source that gave the approximation."""
        factor = 2**self.parameters.levels
        (rows, columns) = frames[0].shape
        enlarged = self.workspace.copy(
            "enlarged", winners.repeat(factor, axis=0).repeat(factor, axis=1)[:rows, :columns]
        )
        return self.workspace.load(self.workspace.choose(frames, enlarged))[1:]
