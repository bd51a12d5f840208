"""The full hybrid shock filter: less noise and sharper edges at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context import Context
from ...frame import Frame, Shape
from ..base import Stage
from ..denoise.noise import LEVEL, NoiseMeter
from .evolution import Evolution
from .parameters import ShockParameters

_STRIPS, _STRIP_ROWS, _SEAM = 6, 40, 4
_LEAST_NOISE = 1.5  # levels: so that a clean but blurred picture is sharpened, while a sharp one stops at once
_REMOVED = 0.9  # the share of the noise's variance at which further steps would take detail
_LONGEST = 6.0  # in the filter's time
_STEADY = 0.25  # video keeps its number of steps until the need differs by this share


class Restore(Stage):
    """Filters each plane of each frame by itself. After Ludusan, 2011, section 3.5."""

    Parameters = ShockParameters

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._meters: list[NoiseMeter] = []
        self._steps: dict[int, int] = {}
        self._evolutions: dict[Shape, Evolution] = {}

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        self._meters = self._meters or [NoiseMeter(plane.shape, fused.colour) for plane in fused.planes]
        planes = []
        for index, plane in enumerate(fused.planes):
            steps = self.parameters.steps or self._steady_steps(index, plane)
            evolution = self._begin(plane)
            for step in range(steps):
                evolution.step(*self.parameters.controls(step, steps))
            planes.append(evolution.result(plane))
        return fused.with_planes(planes)

    def _begin(self, plane: np.ndarray) -> Evolution:
        if plane.shape not in self._evolutions:
            self._evolutions[plane.shape] = Evolution(plane.shape, self.parameters, self.context)
        self._evolutions[plane.shape].begin(plane)
        return self._evolutions[plane.shape]

    def _steady_steps(self, index: int, plane: np.ndarray) -> int:
        needed = self._needed_steps(plane, self._meters[index].follow(plane).deviation / LEVEL)
        if index not in self._steps or abs(needed - self._steps[index]) > max(_STEADY * self._steps[index], 1):
            self._steps[index] = needed
        return self._steps[index]

    def _needed_steps(self, plane: np.ndarray, noise: float) -> int:
        """Denoise some strips until as much has gone as there is noise (Morozov's discrepancy principle)."""
        rows = np.arange(len(plane))
        judged = np.ones(len(plane), bool)
        if len(plane) > _STRIPS * _STRIP_ROWS:
            tops = np.linspace(0, len(plane) - _STRIP_ROWS, _STRIPS).astype(int)
            rows = (tops[:, None] + np.arange(_STRIP_ROWS)).ravel()
            judged = np.tile(np.pad(judged[: _STRIP_ROWS - 2 * _SEAM], _SEAM), _STRIPS)
        trial = self._begin(plane[rows])
        start, enough = trial.picture[judged], _REMOVED * max(noise, _LEAST_NOISE) ** 2
        steps = 0
        while steps * self.parameters.time_step < _LONGEST and np.square(trial.picture[judged] - start).mean() < enough:
            trial.step(1, 0)
            steps += 1
        return steps
