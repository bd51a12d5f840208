"""Fusion of two planes, into which more sources are folded, and the medical method: a Laplacian pyramid of two."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from streamfuse_kernels.pyramid import layout, pair

from ..context import Context
from ..frame import Frame, Shape
from ..media.recolour import in_first_colours
from ..settings import model
from .base import Method

Steadiness = Annotated[int, Field(ge=0, le=16, description="The most grey levels by which flicker is held back.")]


class PairwiseMethod(Method):
    """Fuses the brightness of one source after another into the result, and keeps the first source's colour."""

    live = True

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._shape: Shape | None = None

    @abstractmethod
    def start(self, frames: Sequence[Frame]) -> None:
        """Allocate for grey frames like these."""

    @abstractmethod
    def fuse_pair(self, index: int, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
        """Fuse the result so far with source `index + 1`."""

    @abstractmethod
    def weights(self) -> list[np.ndarray]:
        """For each pair, the second source's share of the detail in each cell."""

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        return in_first_colours(self._fuse_greys, frames, self.context)

    def winners(self) -> np.ndarray | None:
        if not self._shape:
            return None
        weights = self.weights()
        winners = np.zeros(weights[0].shape, np.min_scalar_type(len(weights)))
        for index, weight in enumerate(weights, 1):
            winners[weight > 0.5] = index
        return winners

    def _fuse_greys(self, frames: Sequence[Frame]) -> Frame:
        if not self._shape:
            self.start(frames)
            self._shape = frames[0].shape
            self._pixel = frames[0].planes[0].dtype
        for frame in frames:  # the kernels check neither bounds nor types
            plane = frame.planes[0]
            if plane.shape != self._shape or plane.dtype != self._pixel or not plane.flags.c_contiguous:
                raise ValueError("the frames are not all alike")
        fused = frames[0].planes[0]
        for index, frame in enumerate(frames[1:]):
            out = self.context.pool.take(fused.shape, fused.dtype)
            self.fuse_pair(index, fused, frame.planes[0], out)
            fused = out
        return frames[0].with_planes([fused])


class Medical(PairwiseMethod):
    use = "CT, MRI, PET: detail from each, at the brightness of the brighter."
    source = "After Burt and Adelson's Laplacian pyramid, 1983."

    class Parameters(model.Parameters):
        steadiness: Steadiness = 4

    def start(self, frames: Sequence[Frame]) -> None:
        shape = frames[0].shape
        pixel = frames[0].planes[0].dtype
        self._rule = pair.Rule(*frames[0].colour.levels, self.parameters.steadiness)
        self._states = [pair.new_state(shape, pixel) for _ in frames[1:]]
        self._scratch = layout.new_scratch(self.context.workers.threads, len(frames), shape, pixel)
        self._schedule = layout.schedule(pair.phases(self._states[0].levels))

    def fuse_pair(self, index: int, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
        arguments = self._rule, self._states[index], self._scratch, *self._schedule, np.zeros(2, np.int64)
        self.context.workers.share(pair.fuse, first, second, out, *arguments)

    def weights(self) -> list[np.ndarray]:
        return [layout.cells_of(state.maps, state.levels, pair.WEIGHT, 1)[0] for state in self._states]
