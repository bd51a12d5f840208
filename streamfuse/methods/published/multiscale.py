"""The Laplacian pyramid, and transforms of 2x2 blocks."""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from streamfuse_kernels.published import filters

from .workspace import Workspace

HAAR = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], np.float32) / 2
"""One band a row, for `split` and `join`."""


def _halved(plane: np.ndarray) -> tuple[int, ...]:
    return tuple((side + 1) // 2 for side in plane.shape)


def laplacian(workspace: Workspace, name: Hashable, plane: np.ndarray, levels: int) -> list[np.ndarray]:
    """`levels` bands of detail from the finest, then what is left. `plane` itself becomes the first band."""
    bands = [plane]
    for level in range(levels):
        small = workspace.buffer((name, "level", level), _halved(bands[-1]))
        workspace.run(filters.correlate, bands[-1], filters.PYRAMID_TAPS, 2, small)
        workspace.run(filters.add_expanded, small, -1.0, bands[-1])
        bands.append(small)
    return bands


def collapse(workspace: Workspace, bands: list[np.ndarray]) -> np.ndarray:
    """Undo `laplacian`, in place."""
    for small, large in pairwise(reversed(bands)):
        workspace.run(filters.add_expanded, small, 1.0, large)
    return bands[0]


def split(workspace: Workspace, name: Hashable, plane: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The four half-size bands of a plane, in one array."""
    bands = workspace.buffer((name, "bands"), (4, *_halved(plane)))
    workspace.workers.run(filters.split_blocks, bands.shape[1], plane, basis, bands)
    return bands


def join(workspace: Workspace, bands: np.ndarray, basis: np.ndarray, out: np.ndarray) -> np.ndarray:
    return workspace.run(filters.join_blocks, bands, basis, out)
