"""The segment graph filter: Li (2019), section 2.2.2."""

import numpy as np

from streamfuse_kernels.published import segment_graph, superpixels

from .workbench import Workbench

_COMPACTNESS = 50.0
_ROUNDS = 5


def find_superpixels(bench: Workbench, plane: np.ndarray, size: int) -> np.ndarray:
    """An int32 label for each pixel, from clusters that start as cells of `size` pixels a side."""
    middles = (np.minimum(np.arange(0, side, size) + size // 2, side - 1) for side in plane.shape)
    rows, columns = np.meshgrid(*middles, indexing="ij")
    centres = np.dstack([rows, columns, plane[rows, columns]]).astype(np.float64)
    labels = bench.buffer("labels", plane.shape, np.int32)
    for _ in range(_ROUNDS):
        bench.run(superpixels.assign, plane, centres, size, _COMPACTNESS, labels)
        superpixels.recentre(plane, labels, centres.reshape(-1, 3))
    return labels


def segment_filter(
    bench: Workbench, plane: np.ndarray, labels: np.ndarray, *, radius: int, sigma: float, tau: float
) -> np.ndarray:
    """Smooth along the trees of the superpixels `labels`; `sigma` and `tau` are in grey levels."""
    values = plane.reshape(-1)
    segments, order, parents = (bench.buffer(name, values.shape, np.int32) for name in ("segments", "order", "parents"))
    starts = bench.buffer("starts", (values.size + 1,), np.int32)
    count = superpixels.grow_trees(values, labels.reshape(-1), plane.shape[1], segments, order, parents, starts)
    trees = values, order, parents, starts, sigma, bench.buffer("inner", (2, values.size))
    base = bench.buffer("base", plane.shape)
    bench.workers.run(segment_graph.gather_within, count, *trees)
    bench.workers.run(segment_graph.gather_across, count, *trees, segments, radius, tau, base)
    return base
