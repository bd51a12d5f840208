"""Inpainting: remove timestamps, logos, dead pixels and dirt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context import Context
from ...frame import Frame
from ..base import Stage
from .cross_source import SourceRepair
from .fill import Filler, InpaintParameters, PatchFill
from .mask import check_shape, read_mask


class Inpaint(Stage):
    """Fills a mask with mixes of patches from its surroundings. After Li, 2019, sections 3.1 and 3.2.

    The mask of a source is filled before fusion, and the output's after it.
    """

    Parameters = InpaintParameters

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._mask = read_mask(parameters.mask)
        self._repair = parameters.source and SourceRepair(self._mask, parameters.source - 1, parameters, context)
        self._filler: Filler | None = None
        if context.live:
            warm_up()

    def before(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        return self._repair.apply(frames) if self._repair else frames

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        if self._repair:
            return fused
        if self._filler is None:
            if self.context.live and self.context.shapes and 0 not in self.context.shapes:
                return fused  # until the first source shows up, the output has another's view
            check_shape(self._mask, self.parameters.mask, fused.shape, "the picture")
            self._filler = Filler(self._mask, fused.colour, self.parameters, self.context.pool)
        return self._filler.apply(fused)


def warm_up() -> None:
    """Compile or load the kernels, which a stream may otherwise first need at the moment that it loses a camera."""
    PatchFill(np.eye(2, dtype=bool), 1, InpaintParameters(mask="-")).fill(0)
