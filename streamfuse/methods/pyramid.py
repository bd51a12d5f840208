"""Laplacian pyramid fusion of two planes, into which more sources are folded, and the medical method that it gives."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from streamfuse_kernels.pyramid import layout, pair
from streamfuse_kernels.pyramid.pair import WEIGHT, Rule

from ..context import Context
from ..frame import Frame
from ..media.recolour import in_first_colours
from ..settings import model
from .base import Method

Steadiness = Annotated[int, Field(ge=0, le=16, description="The most grey levels by which flicker is held back.")]


class PyramidMethod(Method):
    """Fuses brightness, and keeps the first source's colour."""

    live = True

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._states: list[pair.State] = []

    @abstractmethod
    def rule(self, black: int, white: int) -> Rule:
        """How to fuse planes with these levels."""

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        return in_first_colours(self._fuse_greys, frames, self.context)

    def winners(self) -> np.ndarray | None:
        if not self._states:
            return None
        weights = [layout.cells_of(state.maps, state.levels, WEIGHT, 1)[0] for state in self._states]
        winners = np.zeros(weights[0].shape, np.min_scalar_type(len(weights)))
        for index, weight in enumerate(weights, 1):
            winners[weight > 0.5] = index
        return winners

    def _start(self, model: Frame, pairs: int) -> None:
        pixel = model.planes[0].dtype
        self._states = [pair.new_state(model.shape, pixel) for _ in range(pairs)]
        self._rule = self.rule(*model.colour.levels)
        self._scratch = layout.new_scratch(self.context.workers.threads, pairs + 1, model.shape, pixel)
        self._schedule = layout.schedule(pair.phases(self._states[0].levels))
        self._shape = model.shape

    def _fuse_greys(self, frames: Sequence[Frame]) -> Frame:
        if not self._states:
            self._start(frames[0], len(frames) - 1)
        fused = frames[0].planes[0]
        for state, frame in zip(self._states, frames[1:], strict=True):
            if not fused.shape == frame.planes[0].shape == self._shape:  # the kernel checks no bounds
                raise ValueError("the frames are not all alike")
            planes = fused, frame.planes[0], self.context.pool.take(fused.shape, fused.dtype)
            progress = np.zeros(2, np.int64)
            self.context.workers.share(pair.fuse, *planes, self._rule, state, self._scratch, *self._schedule, progress)
            fused = planes[-1]
        return frames[0].with_planes([fused])


class Medical(PyramidMethod):
    use = "CT, MRI, PET: detail from each, at the brightness of the brighter."
    source = "After Burt and Adelson's Laplacian pyramid, 1983."

    class Parameters(model.Parameters):
        steadiness: Steadiness = 4

    def rule(self, black: int, white: int) -> Rule:
        return Rule(black, white, self.parameters.steadiness, base=0.5, strength=1.0, brighter=True)
