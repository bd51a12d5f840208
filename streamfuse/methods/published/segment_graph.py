"""The segment graph filter, and medical fusion by it and sparse representation: Li (2019), sections 2.2.2 and 4.2.2."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from streamfuse_kernels.published import measures, segment_graph

from ...frame import Frame
from .sparse import Patches
from .sparse_coding import Coder, Dictionary, Grid, fuse_patches, overcomplete_dct
from .workspace import Published, Workspace, box

_COMPACTNESS = 50.0
_ROUNDS = 5

_ENERGY_BOX = 3
_TRAINING_PATCHES = 8192
_TRAINING_ATOMS = 8


def find_superpixels(workspace: Workspace, plane: np.ndarray, size: int) -> np.ndarray:
    """An int32 label for each pixel, from clusters that start as cells of `size` pixels a side."""
    middles = (np.minimum(np.arange(0, side, size) + size // 2, side - 1) for side in plane.shape)
    rows, columns = np.meshgrid(*middles, indexing="ij")
    centres = np.dstack([rows, columns, plane[rows, columns]]).astype(np.float64)
    labels = workspace.buffer("labels", plane.shape, np.int32)
    for _ in range(_ROUNDS):
        workspace.run(segment_graph.assign, plane, centres, size, _COMPACTNESS, labels)
        segment_graph.recentre(plane, labels, centres.reshape(-1, 3))
    return labels


def segment_filter(
    workspace: Workspace, plane: np.ndarray, labels: np.ndarray, *, radius: int, sigma: float, tau: float
) -> np.ndarray:
    """Smooth along the trees of the superpixels `labels`; `sigma` and `tau` are in grey levels."""
    values = plane.reshape(-1)
    segments, order, parents = (
        workspace.buffer(name, values.shape, np.int32) for name in ("segments", "order", "parents")
    )
    starts = workspace.buffer("starts", (values.size + 1,), np.int32)
    count = segment_graph.grow_trees(values, labels.reshape(-1), plane.shape[1], segments, order, parents, starts)
    trees = values, order, parents, starts, sigma, workspace.buffer("inner", (2, values.size))
    base = workspace.buffer("base", plane.shape)
    workspace.workers.run(segment_graph.gather_within, count, *trees)
    workspace.workers.run(segment_graph.gather_across, count, *trees, segments, radius, tau, base)
    return base


class SegmentGraph(Published):
    use = "Medical stills: keeps the brighter structure, and the detail with the strongest learned code. Slow."
    source = "Li 2019, sections 2.2.2 and 4.2.2"

    class Parameters(Patches):
        radius: int = Field(12, ge=2, le=64, description="Radius of the filter's window, and side of a superpixel.")
        sigma: float = Field(0.01, ge=1e-4, le=10, description="The tree distance that smoothing spans; white is 1.")
        tau: float = Field(40 / 255, ge=0, le=1, description="The step that parts two superpixels; white is 1.")
        iterations: int = Field(10, ge=0, le=200, description="Rounds of K-SVD. 0 keeps the overcomplete DCT.")

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        workspace = self.workspace
        given = self.parameters
        details = []
        for source, frame in enumerate(frames):
            plane, *colour = workspace.load(frame)
            labels = find_superpixels(workspace, plane, given.radius)
            base = segment_filter(
                workspace, plane, labels, radius=given.radius, sigma=255 * given.sigma, tau=255 * given.tau
            )
            details.append(np.subtract(plane, base, out=workspace.buffer(("detail", source), base.shape)))
            energy = workspace.smooth("energy", workspace.run(measures.log_energy, base, plane), box(_ENERGY_BOX))
            self._winners = workspace.select_best("energy", energy, source)
            fused = workspace.weigh("fused", [base, *colour], source, energy)
        grid = Grid(frames[0].shape, given.patch, given.step)
        detail = workspace.buffer("detail", frames[0].shape)
        fuse_patches(details, grid, Coder(self._learn(details, grid), given.error, centred=False), detail)
        fused[0] += detail
        return workspace.store(fused, frames[0])

    def _learn(self, details: list[np.ndarray], grid: Grid) -> Dictionary:
        """Train on patches from the same places in every source."""
        given = self.parameters
        places = min(max(_TRAINING_PATCHES // len(details), 1), grid.count)
        numbers = np.random.default_rng(0).choice(grid.count, places, replace=False)
        signals = np.concatenate([grid.gather(detail, numbers) for detail in details])
        start = Dictionary(overcomplete_dct(given.patch), self.context.workers)
        return start.learn(signals, given.error, _TRAINING_ATOMS, given.iterations)
