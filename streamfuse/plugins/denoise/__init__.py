"""`--denoise`: the hybrid shock filter in real time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from ...context import Context
from ...frame import GREY, Frame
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
        if context.live:
            _warm_up(context)

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        if not self._filters:
            self._meters = [NoiseMeter(plane.shape, fused.colour, turn) for turn, plane in enumerate(fused.planes)]
            self._filters = [PlaneFilter(plane, self.context) for plane in fused.planes]
        planes, leader, (down, across) = list(fused.planes), None, fused.colour.subsampling
        order = (1, 0, 2) if fused.colour.model == "rgb" else range(len(planes))  # green shows the most
        for index in order:
            noise, plane_filter = self._noise(index, planes[index], fused.time), self._filters[index]
            if noise.visible:
                planes[index] = plane_filter.advance(planes[index], noise, leader)
            else:
                plane_filter.forget()
            if index == order[0]:
                self.context.status["denoise"] = {"noise": round(noise.deviation / LEVEL, 1)}
                leader = plane_filter.gains[::down, ::across] if noise.visible else None
        return fused.with_planes(planes)

    def _noise(self, index: int, plane: np.ndarray, time: float) -> Noise:
        if self.parameters.noise is None:
            return self._meters[index].follow(plane, time)
        deviation = self.parameters.noise * LEVEL
        return Noise(deviation, visible=deviation >= 1)


def _warm_up(context: Context) -> None:
    """Compile or load the kernels for 8-bit video now, and not at dusk when noise first shows."""
    dot = np.zeros((1, 1), np.uint8)
    NoiseMeter(dot.shape, GREY).follow(dot)
    PlaneFilter(dot, context).advance(dot, Noise(LEVEL))
