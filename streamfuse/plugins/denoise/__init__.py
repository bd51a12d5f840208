"""`--denoise`: the hybrid shock filter in real time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from ...context import Context
from ...frame import Frame
from ...settings import model
from ..base import Stage
from .noise import LEVEL, Noise, NoiseMeter
from .plane import PlaneFilter


class Denoise(Stage):
    """Averages the fused picture through time where nothing moves, and takes two shock filter steps elsewhere.

    After Ludusan, 2011, section 3.5. A plane without visible noise passes untouched.
    """

    class Parameters(model.Parameters):
        noise: float | None = Field(
            None, ge=0, le=100, description="The noise's standard deviation, on a scale of 255. Measured by default."
        )

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._meters: list[NoiseMeter] = []
        self._filters: list[PlaneFilter] = []

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        if not self._filters:
            self._meters = [NoiseMeter(plane.shape, fused.colour) for plane in fused.planes]
            self._filters = [PlaneFilter(plane.shape, self.context) for plane in fused.planes]
            if self.context.live:
                _warm_up(fused.planes[0][:1, :1].copy(), self.context)
        noises = [self._noise(meter, plane) for meter, plane in zip(self._meters, fused.planes, strict=True)]
        self.context.status["denoise"] = {"noise": round(noises[0].deviation / LEVEL, 1)}
        noisy = [index for index, noise in enumerate(noises) if noise.visible]
        for index, plane_filter in enumerate(self._filters):
            if index in noisy:
                plane_filter.follow(fused.planes[index], noises[index])
            else:
                plane_filter.forget()
        _share_motion([self._filters[index].gains for index in noisy])
        return fused.with_planes(
            plane_filter.advance(plane, noise) if noise.visible else plane
            for plane_filter, plane, noise in zip(self._filters, fused.planes, noises, strict=True)
        )

    def _noise(self, meter: NoiseMeter, plane: np.ndarray) -> Noise:
        if self.parameters.noise is None:
            return meter.measure(plane)
        deviation = self.parameters.noise * LEVEL
        return Noise(deviation, visible=deviation >= 1)


def _warm_up(dot: np.ndarray, context: Context) -> None:
    """Compile or load the kernels now, and not at dusk when noise first shows."""
    plane_filter, noise = PlaneFilter(dot.shape, context), Noise(float(LEVEL))
    for _ in range(2):
        plane_filter.follow(dot, noise)
        plane_filter.advance(dot, noise)


def _share_motion(gains: Sequence[np.ndarray]) -> None:
    """What moves in one plane moves in all, or its colour would trail. The first map may be finer than the rest."""
    for other in gains[1:]:
        if other.shape == gains[0].shape:
            np.maximum(gains[0], other, out=gains[0])
    for other in gains[1:]:
        down, across = (-(-fine // coarse) for fine, coarse in zip(gains[0].shape, other.shape, strict=True))
        shared = gains[0][::down, ::across]
        if shared.shape == other.shape:
            np.maximum(other, shared, out=other)
