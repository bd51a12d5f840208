"""Drawing tools for the demo's scenes. A point is (column, row) in output pixels, as OpenCV takes it."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

ROWS, COLUMNS = 540, 960
FINE = 2
"""Scenes are drawn this many times too large and then reduced, which keeps fine lines smooth."""
_SHIFT = 4  # OpenCV's fractional bits


class Canvas:
    """Four uint8 channels: red, green, blue, and either cover or heat. Paint without a fourth value is opaque."""

    def __init__(self, rows: int = ROWS, columns: int = COLUMNS) -> None:
        self.pixels = np.zeros((rows * FINE, columns * FINE, 4), np.uint8)

    def polygon(self, points: Any, paint: Any) -> None:
        cv2.fillPoly(self.pixels, [_fixed(points)], _paint(paint), cv2.LINE_AA, _SHIFT)

    def box(self, left: float, top: float, width: float, height: float, paint: Any) -> None:
        right, bottom = left + width, top + height
        corners = _fixed([(left, top), (right, top), (right, bottom), (left, bottom)])
        cv2.fillConvexPoly(self.pixels, corners, _paint(paint), cv2.LINE_8, _SHIFT)

    def line(self, points: Any, width: float, paint: Any) -> None:
        thickness = max(1, round(width * FINE))
        cv2.polylines(self.pixels, [_fixed(points)], False, _paint(paint), thickness, cv2.LINE_AA, _SHIFT)

    def oval(self, centre: Any, across: float, down: float, paint: Any) -> None:
        middle, axes = _fixed([centre, (across, down)]).tolist()
        cv2.ellipse(self.pixels, middle, axes, 0, 0, 360, _paint(paint), -1, cv2.LINE_AA, _SHIFT)

    def text(self, words: str, centre: tuple[float, float], size: float, paint: Any) -> None:
        font = ImageFont.load_default(size * FINE)
        width, height = round(size * FINE * len(words)), round(size * FINE * 1.5)
        cover = Image.new("L", (width, height))
        ImageDraw.Draw(cover).text((width / 2, height / 2), words, 255, font, anchor="mm", stroke_width=1)
        corner = round(centre[1] * FINE - height / 2), round(centre[0] * FINE - width / 2)
        self.composite(np.array(_paint(paint)), np.asarray(cover) / 255, corner)

    def composite(self, paint: np.ndarray, cover: np.ndarray, corner: tuple[int, int] = (0, 0)) -> None:
        """Blend in `paint`, one or one a pixel, by `cover` (0 to 1), whose first fine pixel goes to `corner`."""
        if paint.shape[-1] == 3:
            paint = np.concatenate([paint, np.full_like(paint[..., :1], 255)], -1)
        paint = np.broadcast_to(paint.clip(0, 255).astype(np.uint8), (*cover.shape, 4))
        top, left = max(corner[0], 0), max(corner[1], 0)
        target = self.pixels[top : corner[0] + cover.shape[0], left : corner[1] + cover.shape[1]]
        inside = np.s_[top - corner[0] :, left - corner[1] :]
        paint, cover = (part[inside][: target.shape[0], : target.shape[1]] for part in (paint, cover))
        cover = cover.astype(np.float32)
        target[:] = cv2.blendLinear(np.ascontiguousarray(paint), target, cover, 1 - cover)

    def reduced(self) -> np.ndarray:
        return cv2.resize(self.pixels, None, fx=1 / FINE, fy=1 / FINE, interpolation=cv2.INTER_AREA)


def fractal(
    random: np.random.Generator, shape: tuple[int, int], cells: tuple[int, int], octaves: int = 5
) -> np.ndarray:
    """Cloudy float32 noise, mostly within -1 to 1, whose largest features fit `cells` times down and across."""
    total = np.zeros((2, 2), np.float32)
    for octave in range(octaves):
        grid = random.standard_normal((cells[0] * 2**octave + 1, cells[1] * 2**octave + 1), np.float32)
        total = cv2.resize(total, grid.shape[::-1], interpolation=cv2.INTER_CUBIC) + grid * 0.55**octave
    return cv2.resize(total / 2, shape[::-1], interpolation=cv2.INTER_CUBIC)


def ramp(value: np.ndarray, stops: Sequence[float], paints: Sequence[Sequence[float]]) -> np.ndarray:
    """For each value the paint between its two stops, as float32 along a new last axis."""
    return np.stack([np.interp(value, stops, channel) for channel in np.transpose(paints)], -1).astype(np.float32)


def blur(picture: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), sigma)


def _fixed(points: Any) -> np.ndarray:
    return np.rint(np.asarray(points) * (FINE << _SHIFT)).astype(np.int32)


def _paint(paint: Any) -> list[float]:
    return [*map(float, paint), 255.0][:4]
