"""How noisy the sources are."""

from collections.abc import Sequence

import numpy as np

from streamfuse_kernels.published import measures

from ...frame import Colour
from .workbench import FROM_RGB, Workbench

_BLOCK = 16
_QUIET = 0.25  # the quantile of the blocks that is taken to hold noise alone
_QUIET_SHARE = 0.875  # what that quantile is of the variance, for white noise


def estimate_noise(bench: Workbench, plane: np.ndarray) -> float:
    """The standard deviation of white noise in a plane, from its quieter blocks; 0 if it is too small to tell."""
    rough = bench.run(measures.roughness, plane, bench.buffer("roughness", plane.shape))[1:-1, 1:-1]
    rows, columns = (side // _BLOCK for side in rough.shape)
    blocks = rough[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK).mean(axis=(1, 3))
    blocks = blocks[blocks > 1e-4]  # borders and burnt-out areas say nothing of the noise
    return float(np.sqrt(np.quantile(blocks, _QUIET) / _QUIET_SHARE)) if blocks.size else 0.0


class NoiseLevel:
    """The `noise` parameter for one plane of a stream. An estimate holds until it is clearly wrong, against flicker."""

    def __init__(self, bench: Workbench, given: float | str, plane: int = 0) -> None:
        self._bench, self._given, self._plane, self._sigma = bench, given, plane, 0.0

    def of(self, planes: Sequence[np.ndarray], colour: Colour) -> float:
        """Sigma in this plane of the sources. A given one is for R, G and B, and each plane averages those."""
        if not isinstance(self._given, str):
            return self._given * (float(np.linalg.norm(FROM_RGB[self._plane])) if colour.model == "rgb" else 1)
        sigma = float(np.mean([estimate_noise(self._bench, plane) for plane in planes]))
        if abs(sigma - self._sigma) > 0.15 * self._sigma:
            self._sigma = sigma
        return self._sigma
