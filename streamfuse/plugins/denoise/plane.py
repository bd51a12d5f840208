"""The denoiser's state for one plane."""

from functools import lru_cache

import numpy as np

from streamfuse_kernels.shock import blocks, incremental, rows
from streamfuse_kernels.shock.terms import SPAN, padded

from ...context import Context
from .noise import LEVEL, Noise

_LEAST_GAIN = 1 / 16
_SHOCK = 0.2
# In deviations of the noise:
_SOFTNESS, _LARGEST_STEP, _SHOCK_WIDTH = 1.2, 2.5, 3.0
_LONE_FROM, _LONE_WHOLE = 4.0, 6.5  # a thing too small to show in its block comes through between these


class PlaneFilter:
    """Carries planes like `model` through time."""

    def __init__(self, model: np.ndarray, context: Context) -> None:
        self._context, threads, (height, width) = context, context.workers.threads, model.shape
        dtype = np.int16 if model.itemsize == 1 else np.int32
        down, across = -(-height // blocks.BLOCK), -(-width // blocks.BLOCK)
        # One thread can work in place. More would overwrite the rows at each other's borders.
        states = [
            (padded((height,), width, dtype), padded((down,), across, np.float32)) for _ in range(min(threads, 2))
        ]
        self._state, self._spare = states[0], states[-1]
        self._scratch = (
            padded((threads, rows.RING_ROWS), width, dtype),
            padded((threads, blocks.MAP_ROWS), across, np.float32),
        )
        self._floors, self._no_floors = padded((down,), across, np.float32), padded((1,), across, np.float32)
        self._inside = np.s_[:, SPAN : SPAN + across]
        self._fresh = True

    @property
    def gains(self) -> np.ndarray:
        """The newest frame's share in each block."""
        return self._state[1][self._inside]

    def forget(self) -> None:
        self._fresh = True

    def advance(self, plane: np.ndarray, noise: Noise, leader: np.ndarray | None = None) -> np.ndarray:
        """The plane with less noise. What moves by the gains of a `leader` moves here too, or colour would trail."""
        floors = self._no_floors
        if noise.frozen:
            floors = self._state[1]
        elif leader is not None:
            floors = self._floors
            floors[self._inside] = leader
        out, terms = self._context.pool.take(plane.shape, plane.dtype), _terms(noise, plane.itemsize, self._fresh)
        states = self._state, self._spare
        self._context.workers.run(incremental.advance, len(plane), plane, *terms, floors, *states, self._scratch, out)
        self._spare, self._state = states
        self._fresh = False
        return out


@lru_cache(maxsize=32)
def _terms(noise: Noise, depth: int, fresh: bool) -> tuple[blocks.Expectation, rows.Strength]:
    """What the kernel needs to know of the noise, for pixels of `depth` bytes."""
    deviation, peak = noise.deviation * blocks.FINE / (LEVEL if depth == 1 else 1), (256**depth - 1) * blocks.FINE
    variance, in_pairs = deviation**2, 4 * noise.coarseness / (noise.coarseness + 3)
    # Neighbours that correlate by c differ by 1 - c times the variance, and 2x2 of them have (1 + c)^2 times theirs.
    scales = (2 - in_pairs**0.5) * variance, in_pairs * variance, noise.coarseness * variance
    return blocks.Expectation(variance, *scales, 1.0 if fresh else _LEAST_GAIN), rows.Strength(
        lone=round(_LONE_WHOLE * deviation),
        passing=rows.ramp((_LONE_WHOLE - _LONE_FROM) * deviation, 1),
        shock=rows.ramp(_SHOCK_WIDTH * deviation, _SHOCK),
        fastest=min(round(_LARGEST_STEP * deviation / rows.TIME_STEP), 2 * peak),
        softness=np.float32((2 * _SOFTNESS * deviation) ** 2),
        peak=peak,
    )
