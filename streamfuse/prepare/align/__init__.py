"""Bring every source into the first one's geometry."""

from collections.abc import Sequence

import numpy as np

from ...context import Context
from ...convert import convert, resize
from ...frame import Frame


class Aligner:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._shape = (0, 0)

    def apply(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        self._shape = frames[0].shape
        return [convert(frame, shape=self._shape) for frame in frames]

    def place(self, source: int, plane: np.ndarray) -> np.ndarray:
        return resize(plane, self._shape)

    def close(self) -> None:
        pass
