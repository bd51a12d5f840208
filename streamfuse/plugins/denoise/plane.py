"""The denoiser's state for one plane."""

import numpy as np

from streamfuse_kernels.shock import blocks, incremental

from ...context import Context
from ...frame import Shape
from .noise import Noise

_LEAST_GAIN = 1 / 16
_CHANGED = 0.9  # a block with this gain shows something new
_CUT = 0.6  # the share of such blocks from which nothing of the past is worth keeping

_TIME_STEP = 0.22  # explicit diffusion is stable up to 0.25
_SHOCK = 0.25
# In deviations of the noise:
_SOFTNESS, _LARGEST_STEP, _SHOCK_WIDTH = 1.2, 2.0, 2.0


class PlaneFilter:
    """Carries one plane through time. For each frame call `follow`, then `advance`."""

    def __init__(self, shape: Shape, context: Context) -> None:
        self._context = context
        self._carried, self._spare = np.zeros(shape, np.uint16), np.zeros(shape, np.uint16)
        rows, columns = (-(-size // blocks.BLOCK) for size in shape)
        self.gains = np.ones((rows, columns), np.float32)
        """The newest frame's share in each block."""
        self._paces = np.empty_like(self.gains)
        self._maps = np.empty((4, rows, columns + 2), np.float32)
        self._fresh = True

    def forget(self) -> None:
        self._fresh = True

    def follow(self, plane: np.ndarray, noise: Noise) -> None:
        """Set `gains` by what has moved."""
        run, rows = self._context.workers.run, len(self.gains)
        run(blocks.measure_blocks, rows, plane, self._carried, self._maps)
        if not self._fresh:
            # Rounding would stall a mean that moves by less than half a level.
            least = min(max(_LEAST_GAIN, 1 / noise.deviation), 1.0)
            coarse = noise.coarseness * noise.deviation**2
            run(blocks.update_gains, rows, self._maps, noise.deviation**2, coarse, least, noise.frozen, self.gains)
        if self._fresh or np.count_nonzero(self.gains > _CHANGED) > _CUT * self.gains.size:
            self.gains.fill(1)

    def advance(self, plane: np.ndarray, noise: Noise) -> np.ndarray:
        """The plane with less noise."""
        run, deviation = self._context.workers.run, noise.deviation
        run(blocks.choose_paces, len(self.gains), self._maps, self.gains, deviation**2, self._paces)
        softness, bound, slope = (_SOFTNESS * deviation) ** 2, _LARGEST_STEP * deviation, 1 / (_SHOCK_WIDTH * deviation)
        terms = np.array([deviation, _TIME_STEP, softness, bound, _SHOCK, slope], np.float32)
        out = self._context.pool.take(plane.shape, plane.dtype)
        run(incremental.advance, len(plane), plane, self._carried, self.gains, self._paces, terms, self._spare, out)
        self._carried, self._spare, self._fresh = self._spare, self._carried, False
        return out
