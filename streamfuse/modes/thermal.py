"""Thermal mode: a visible source, then infrared ones."""

from collections.abc import Sequence

from ..context import Context
from ..frame import Frame, Shape
from ..prepare.infrared import Infrared
from ..recolour import in_first_colours
from .base import Fuse, Mode
from .thermal_highlight import Highlight


class ThermalMode(Mode):
    """The method fuses brightness alone, and the visible source gives the colour."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._infrared: dict[int, Infrared] = {}
        self._shapes: list[Shape] = []
        self._highlight = Highlight(context) if context.settings.highlight else None

    def conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        if not self._infrared:
            self._infrared = {index: Infrared(index, self.context) for index in range(1, len(frames))}
            self._grey = frames[0].colour.grey()
        self._shapes = [frame.shape for frame in frames]
        return [frames[0], *(source.picture(frames[index], self._grey) for index, source in self._infrared.items())]

    def fuse(self, fuse: Fuse, frames: Sequence[Frame]) -> Frame:
        fused = in_first_colours(fuse, frames, self.context)
        return self._highlight.apply(fused, frames, self._shapes) if self._highlight else fused
