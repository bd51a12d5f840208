"""Thermal mode with `--look heat`: no fusion method runs, and the colours are those of a palette."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamfuse_kernels import heat as kernels

from ..context import Context
from ..frame import Frame
from ..media.convert import convert, resize
from ..registration.homography import project, stretch
from ..thermal.heat import Painter, draw_legend, draw_marker
from ..thermal.range import RangeMapper
from ..util.units import SYMBOLS, from_kelvin, unit_of
from .base import Fuse, Mode, Step

_MARKER_HOLD = 0.01  # of the range: a spot must be this much hotter to take the marker, so that noise does not


class HeatMode(Mode):
    """Shows the first infrared source that has a picture. Where that cannot see, the visible picture shows."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._mappers: dict[int, RangeMapper] = {}
        self._painter: Painter | None = None
        self._placed: object = None
        self._covers: list[np.ndarray] = []
        self._in_view: np.ndarray | None = None
        self._to_output = np.eye(3)
        self._spot: tuple[int, int] | None = None
        ends = context.settings.thermal_range
        self._unit = (ends and unit_of(ends[0])) or "celsius"

    def conform_steps(self, mixed_colours: bool) -> list[Step]:
        return [self._conform]

    def colour_rule(self, fuse: Fuse) -> Fuse:
        return self._paint

    def _conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        if not self._mappers:
            self._mappers = {index: RangeMapper(index, self.context) for index in range(1, len(frames))}
        grey = frames[0].colour.grey()
        return [frames[0], *(mapper.picture(frames[index], grey) for index, mapper in self._mappers.items())]

    def _paint(self, frames: Sequence[Frame]) -> Frame:
        context = self.context
        settings = context.settings
        visible = frames[0]
        if visible.colour.model == "grey":
            visible = convert(visible, replace(visible.colour, model="yuv"))
        index = next((index for index in self._mappers if context.presence[index] > 0), None)
        if index is None:
            return visible
        mapper = self._mappers[index]
        self._painter = self._painter or Painter(settings.palette, visible.colour, context)
        painted = self._painter.paint(frames[index].planes[0], visible, context.presence[0])
        self._follow_placement(index, mapper, visible)
        self._show_visible(painted, visible, context.presence[index])
        if settings.marker:
            self._mark_hottest(painted, mapper)
        if settings.legend:
            ends = [self._degrees(kelvin) for kelvin in mapper.kelvin_range] if mapper.kelvin_range else ["cold", "hot"]
            draw_legend(painted, settings.palette, *ends)
        return painted

    def _follow_placement(self, index: int, mapper: RangeMapper, visible: Frame) -> None:
        context = self.context
        shape = mapper.warmth.shape
        if self._placed == (index, shape, context.placement):
            return
        self._placed = index, shape, context.placement
        cover = context.place(index, np.full(shape, 255, np.uint8))
        self._covers = [] if cover.min() == 255 else [resize(cover, plane.shape) for plane in visible.planes]
        if context.settings.marker:
            import cv2

            own_size = context.shapes.get(index, shape)
            to_source = context.homographies.get(index, stretch(visible.shape, own_size))
            self._to_output = np.linalg.inv(stretch(own_size, shape) @ to_source)
            whole = np.ones(visible.shape, np.uint8)
            flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
            self._in_view = cv2.warpPerspective(whole, self._to_output, shape[::-1], flags=flags)
            self._spot = None

    def _show_visible(self, painted: Frame, visible: Frame, presence: float) -> None:
        """Outside the infrared source's view, and while it fades in or out."""
        covers = self._covers
        if presence < 1:
            whole = covers or [np.full(plane.shape, 255, np.uint8) for plane in visible.planes]
            covers = [(cover * np.float32(presence)).astype(np.uint8) for cover in whole]
        for under, cover, plane in zip(visible.planes, covers, painted.planes, strict=False):
            self.context.workers.run(kernels.show_through, len(plane), under, cover, plane)

    def _mark_hottest(self, painted: Frame, mapper: RangeMapper) -> None:
        import cv2

        warmth = mapper.warmth
        if not mapper.kelvin_range:  # a picture clips, so take the middle of its brightest patch
            warmth = cv2.blur(warmth, (5, 5), borderType=cv2.BORDER_REPLICATE)
        coldest, hottest, _, (column, row) = cv2.minMaxLoc(warmth, self._in_view)
        if column < 0:
            return
        if self._spot is None or hottest - warmth[self._spot] > _MARKER_HOLD * (hottest - coldest):
            self._spot = row, column
        [(x, y)] = project(self._to_output, np.array([self._spot[::-1]]))
        draw_marker(painted, round(x), round(y), self._degrees(hottest) if mapper.kelvin_range else None)

    def _degrees(self, kelvin: float) -> str:
        return f"{round(from_kelvin(kelvin, self._unit), 1) + 0.0:.1f} {SYMBOLS[self._unit]}"
