"""The inspector's picture: heat in a palette with the visible edges drawn in, a legend and a marker."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streamfuse_kernels import heat as kernels

from ..context import Context
from ..frame import Colour, Frame
from ..media.convert import convert, from_array, luma
from .palettes import versions

# In levels of 8 bits.
_EDGE_GAIN = 4.0
_EDGE_NOISE = 1.0
_EDGE_LIMIT = 70.0
_SIDE_PER_REACH = 400  # pixels; a larger picture has wider edges, and needs wider lines


def packed(tables: np.ndarray) -> np.ndarray:
    """Up to three tables of levels as one, in the form that `paint_with_edges` takes."""
    words = np.zeros((tables.shape[1], 4), tables.dtype.newbyteorder("<"))
    words[:, : len(tables)] = tables.T
    return words.view(f"<u{4 * tables.itemsize}").astype(f"u{4 * tables.itemsize}").ravel()


class Painter:
    """Paints frames of one colour description."""

    def __init__(self, palette: str, colour: Colour, context: Context) -> None:
        self._context = context
        self._colour = colour
        black, white = (level >> (8 * (colour.bits > 8)) for level in colour.levels)
        places = np.rint(np.interp(np.arange(256), (black, white), (0, 255))).astype(int)
        unsampled = replace(colour, subsampling=(1, 1))
        self._tables = np.concatenate(convert(from_array(versions(palette)[0][None, places]), unsampled).planes)
        self._lit = 3 if colour.model == "rgb" else 1  # the planes that carry brightness, and so the edges
        self._packed = packed(self._tables[: self._lit])

    def paint(self, heat: np.ndarray, visible: Frame, edges: float = 1.0) -> Frame:
        """A new frame. `heat` is a white-hot plane in the levels of `visible`, and `edges` runs from 0 to 1."""
        colour = self._colour
        run = self._context.workers.run
        planes = [self._context.pool.take(plane.shape, plane.dtype) for plane in visible.planes]
        step = (colour.peak + 1) / 256
        terms = np.array([edges * _EDGE_GAIN, step * _EDGE_NOISE, step * _EDGE_LIMIT, *colour.levels], np.float32)
        reach = max(round(min(heat.shape) / _SIDE_PER_REACH), 1)
        lit = tuple(planes[: self._lit])
        run(kernels.paint_with_edges, len(heat), heat, self._packed, luma(visible), reach, terms, lit)
        if colour.model == "yuv":
            run(kernels.paint_chroma, len(planes[1]), heat, self._tables[1:], *colour.subsampling, *planes[1:])
        return visible.with_planes(planes)


class _Sprite(NamedTuple):
    """For each plane, its levels times their opacity, and the share of the picture that shows through."""

    layers: list[tuple[np.ndarray, np.ndarray]]
    width: int
    height: int


def _sprite(image: Image.Image, colour: Colour) -> _Sprite:
    pixels = np.array(image)
    layers = []
    for plane in convert(from_array(pixels[..., :3]), colour).planes:
        opacity = np.array(image.getchannel("A").resize(plane.shape[::-1], Image.Resampling.BOX), np.float32) / 255
        layers.append((plane * opacity + np.float32(0.5), 1 - opacity))
    return _Sprite(layers, image.width, image.height)


def _draw(frame: Frame, sprite: _Sprite, left: int, top: int) -> None:
    """Into planes that the caller owns. What falls outside them is cut off."""
    for index, (plane, (levels, through)) in enumerate(zip(frame.planes, sprite.layers, strict=True)):
        down, across = frame.colour.subsampling if index else (1, 1)
        row = top // down
        column = left // across
        target = plane[max(row, 0) : max(row + len(levels), 0), max(column, 0) : max(column + levels.shape[1], 0)]
        part = np.s_[max(-row, 0) : max(-row, 0) + len(target), max(-column, 0) : max(-column, 0) + target.shape[1]]
        target[...] = target * through[part] + levels[part]


_font = lru_cache(maxsize=4)(ImageFont.load_default)


@lru_cache(maxsize=256)
def _label(text: str, size: int, colour: Colour) -> _Sprite:
    font = _font(size)
    margin = size // 4
    image = Image.new("RGBA", (round(font.getlength(text)) + 2 * margin, size + 2 * margin), (0, 0, 0, 170))
    ImageDraw.Draw(image).text((margin, margin - size // 10), text, "white", font)
    return _sprite(image, colour)


@lru_cache(maxsize=4)
def _bar(palette: str, width: int, height: int, colour: Colour) -> _Sprite:
    image = Image.fromarray(versions(palette)[0][::-1, None].copy()).resize((width, height)).convert("RGBA")
    ImageDraw.Draw(image).rectangle((0, 0, width - 1, height - 1), outline="black")
    return _sprite(image, colour)


@lru_cache(maxsize=4)
def _crosshair(size: int, colour: Colour) -> _Sprite:
    """White on black, so that it shows on any palette, and open in the middle."""
    image = Image.new("RGBA", (2 * size + 1, 2 * size + 1))
    pen = ImageDraw.Draw(image)
    for ink, half in (("black", size // 12 + 1), ("white", size // 12)):
        for near, far in ((0, size - size // 3), (size + size // 3, 2 * size)):
            pen.rectangle((near, size - half, far, size + half), ink)
            pen.rectangle((size - half, near, size + half, far), ink)
    return _sprite(image, colour)


def _text_size(frame: Frame) -> int:
    return max(min(frame.shape) // 30, 10)


def draw_legend(frame: Frame, palette: str, cold: str, hot: str) -> None:
    """Draw the palette down the right edge, with a label at each end."""
    rows, columns = frame.shape
    size = _text_size(frame)
    right = columns - size // 2
    upper = _label(hot, size, frame.colour)
    lower = _label(cold, size, frame.colour)
    bar = _bar(palette, size, max(rows // 2, 2), frame.colour)
    top = (rows - bar.height) // 2
    _draw(frame, bar, right - bar.width, top)
    _draw(frame, upper, right - upper.width, top - upper.height - size // 4)
    _draw(frame, lower, right - lower.width, top + bar.height + size // 4)


def draw_marker(frame: Frame, column: int, row: int, text: str | None) -> None:
    """Draw a crosshair, with a label beside it that stays inside the frame."""
    rows, columns = frame.shape
    size = _text_size(frame)
    _draw(frame, _crosshair(size, frame.colour), column - size, row - size)
    if text:
        label = _label(text, size, frame.colour)
        gap = size // 2
        left = column + gap if column + gap + label.width <= columns else column - gap - label.width
        top = row + gap if row + gap + label.height <= rows else row - gap - label.height
        _draw(frame, label, left, top)
