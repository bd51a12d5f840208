"""What the thermal and medical methods share: a pyramid fusion of two planes, into which more sources are folded."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from streamfuse_kernels import pyramid, pyramid_foot, pyramid_output, pyramid_pair, pyramid_scene

from ..context import Context
from ..frame import Frame
from ..recolour import in_first_colours
from .base import Method

Steadiness = Annotated[int, Field(ge=0, le=16, description="The most grey levels by which flicker is held back.")]

_TOP_SIDE = 4  # with fewer levels a target sinks its surround; with more, shadows go black
_CUT = 20.0  # mean change of a source, in grey levels, from which it shows another scene
_DRIFT_PERIOD = 12  # frames between the steps of one grey level by which a held pixel comes home


class Pair:
    """The buffers and the state for fusing one more source into a picture."""

    def __init__(self, like: Frame, context: Context) -> None:
        self._context = context
        (rows, columns), colour = like.shape, like.colour
        cell, banded = pyramid_foot.CELL, pyramid_pair.BANDED_LEVELS
        self._layout = pyramid.layout_of(-(-rows // cell), -(-columns // cell), _TOP_SIDE, banded + 1)
        self._cell_rows, self._banded_rows = int(self._layout[0, 0]), int(self._layout[banded, 0])
        self._store = np.zeros((pyramid_pair.PLANES, self._layout[-1, 3]), np.float32)
        self._earlier = np.zeros((2, self._layout[banded, :2].prod()), np.float32)
        self._like = pyramid_foot.working_type(like.planes[0].dtype)
        self._past = np.zeros((rows, 3, columns), colour.dtype)
        self._limits = np.array([*colour.levels, 0, 0], colour.dtype)
        self._level = (colour.peak + 1) // 256
        self.rule = np.zeros(pyramid_pair.RULE_SIZE, np.float32)
        """How to fuse: see `pyramid_pair`."""
        self.rule[pyramid_pair.WHITE] = colour.levels[1] / self._level
        self.first, self.second = self._cells(pyramid_pair.FIRST), self._cells(pyramid_pair.SECOND)
        """The planes at a quarter of their size, in 8-bit grey levels."""
        self.weight = self._cells(pyramid_pair.WEIGHT)
        """The second's share of the finest detail."""
        self.age = -1
        """Frames since the scene began."""

    def analyse(self, first: np.ndarray, second: np.ndarray) -> None:
        run = self._context.workers.run
        run(pyramid_pair.analyse, self._banded_rows, first, second, self._store, self._layout, self._like)
        start = self._layout[pyramid_pair.BANDED_LEVELS, 2]
        self.age = 0 if pyramid_scene.largest_change(self._store, start, self._earlier) > _CUT else self.age + 1

    def compose(self, first: np.ndarray, second: np.ndarray, hold: int) -> np.ndarray:
        """The fusion of the planes just analysed, held for steadiness by at most `hold` grey levels."""
        self._limits[pyramid_output.HOLD] = hold * self._level if self.age else 0
        self._limits[pyramid_output.DRIFT] = 0 if self.age % _DRIFT_PERIOD else self._level
        pyramid_pair.decide_top(self._store, self._layout, self.rule)
        out = self._context.pool.take(first.shape, first.dtype)
        state = self._store, self._layout, self.rule, self._like, self._past, self._limits
        self._context.workers.run(pyramid_pair.compose, self._cell_rows, first, second, *state, out)
        return out

    def _cells(self, plane: int) -> np.ndarray:
        return self._store[plane, : self._layout[0, 3]].reshape(self._layout[0, :2])


class PairedMethod(Method):
    """Fuses brightness, and keeps the first source's colour. Its parameters include `steadiness`."""

    live = True

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._pairs: list[Pair] = []

    @abstractmethod
    def set_rule(self, pair: Pair) -> None:
        """Fill in `pair.rule` for the frame that it has just analysed."""

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        return in_first_colours(self._fuse_greys, frames, self.context)

    def winners(self) -> np.ndarray | None:
        if not self._pairs:
            return None
        winners = np.zeros(self._pairs[0].weight.shape, np.min_scalar_type(len(self._pairs)))
        for index, pair in enumerate(self._pairs, 1):
            winners[pair.weight > 0.5] = index
        return winners

    def _fuse_greys(self, frames: Sequence[Frame]) -> Frame:
        self._pairs = self._pairs or [Pair(frames[0], self.context) for _ in frames[1:]]
        fused = frames[0].planes[0]
        for pair, frame in zip(self._pairs, frames[1:], strict=True):
            pair.analyse(fused, frame.planes[0])
            self.set_rule(pair)
            fused = pair.compose(fused, frame.planes[0], self.parameters.steadiness)
        return frames[0].with_planes([fused])
