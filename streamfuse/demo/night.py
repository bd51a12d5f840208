"""The thermal scene: a street at night, with people whom only the infrared camera shows."""

from typing import NamedTuple

import numpy as np

from .canvas import COLUMNS, Canvas, blur
from .street import street

_SKIN = 252
_COAT = 206
_TROUSERS = 222
STRIDE = 0.8
"""The way covered by two steps, in body heights."""


class _Walk(NamedTuple):
    """People alike, spaced so that in one loop each comes to where the one ahead began."""

    height: int
    feet: int
    start: int
    strides: int
    """In one loop; negative to the left."""
    long_coat: bool


_WALKS = [_Walk(104, 388, 412, -6, True), _Walk(116, 402, 700, 6, False), _Walk(158, 508, 540, -5, False)]


class Night:
    labels = ("Visible: lights and signs", "Infrared: people", "Fused: both")
    noise = (2.5, 1.5)

    def __init__(self) -> None:
        self._visible, self._infrared = street(np.random.default_rng(11))

    def views(self, phase: float) -> list[np.ndarray]:
        """The RGB and the grey infrared picture, `phase` (0 to 1) of the way through the loop."""
        visible, infrared = self._visible.copy(), self._infrared.copy()
        for height, feet, start, strides, long_coat in _WALKS:
            drawn = walker(height, phase * abs(strides) + start / 100, long_coat=long_coat)
            heat, cover = (blur(part[:, :: np.sign(strides)].astype(np.float32), 0.7) for part in drawn)
            way = round(strides * STRIDE * height)
            first = (start + round(phase * way) + height // 2) % abs(way) - height
            for left in range(first, COLUMNS, abs(way)):
                place = np.s_[feet - height : feet, max(left, 0) : left + height]
                seen = np.s_[:, max(-left, 0) : COLUMNS - left]
                clear = 1 - cover[seen] / 255
                infrared[place] = (infrared[place] * clear + heat[seen]).clip(0, 255)
                # Dark clothes in a dark street: a faint shadow is all that the visible camera gets.
                visible[place] = visible[place] * (0.7 + 0.3 * clear[..., None])
        return [visible, infrared]


def walker(height: int, stride: float, *, long_coat: bool) -> tuple[np.ndarray, np.ndarray]:
    """Heat (already multiplied by cover) and cover, as uint8 squares of side `height`, facing right.

    `stride` runs from 0 to 1 over two steps.
    """
    canvas = Canvas(height, height)
    turn = 2 * np.pi * stride
    hip = np.array([0.5, 0.515 - 0.01 * np.cos(2 * turn)])
    shoulder = hip + np.array([0.015, -0.285])

    def limb(start: np.ndarray, angle: float, length: float, widths: tuple[float, float], heat: float) -> np.ndarray:
        """Draw a tapered part at `angle` forward of straight down, and give its end."""
        end = start + length * np.array([np.sin(angle), np.cos(angle)])
        normal = np.array([np.cos(angle), -np.sin(angle)])
        first, last = normal * widths[0], normal * widths[1]
        canvas.polygon(np.array([start + first, end + last, end - last, start - first]) * height, (heat, 0, 0))
        for joint, width in zip((start, end), widths, strict=True):
            canvas.oval(joint * height, width * height, width * height, (heat, 0, 0))
        return end

    def leg(swing: float, shade: float) -> None:
        thigh = 0.08 + 0.36 * np.sin(swing)
        shin = thigh - 0.1 - 0.85 * max(0, np.cos(swing + 0.5)) ** 2
        knee = limb(hip, thigh, 0.23, (0.052, 0.034), _TROUSERS * shade)
        ankle = limb(knee, shin, 0.22, (0.034, 0.02), (_TROUSERS - 10) * shade)
        limb(ankle, 1.4 + 0.7 * shin, 0.065, (0.02, 0.013), 176 * shade)

    def arm(swing: float, shade: float) -> None:
        upper = -0.04 + 0.36 * np.sin(swing)
        elbow = limb(shoulder, upper, 0.155, (0.032, 0.026), (_COAT + 18) * shade)
        wrist = limb(elbow, 1.3 * upper + 0.4, 0.125, (0.026, 0.019), (_COAT + 12) * shade)
        limb(wrist, 1.3 * upper + 0.5, 0.03, (0.016, 0.016), _SKIN * shade)

    arm(turn, 0.88)
    leg(turn + np.pi, 0.88)
    leg(turn, 1)
    if long_coat:
        hem = np.array([(-0.056, -0.06), (0.056, -0.06), (0.1, 0.17), (-0.095, 0.17)])
        canvas.polygon((hip + hem) * height, (_COAT - 10, 0, 0))
    neck = limb(shoulder, np.pi - 0.2, 0.085, (0.024, 0.022), _SKIN - 8)
    limb(shoulder + np.array([0, 0.02]), -0.05, 0.235, (0.062, 0.056), _COAT)
    canvas.oval((neck - (0.004, 0.04)) * height, 0.052 * height, 0.057 * height, (_COAT, 0, 0))
    canvas.oval((neck + np.array([0.013, -0.024])) * height, 0.04 * height, 0.05 * height, (_SKIN, 0, 0))
    arm(turn + np.pi, 1)
    drawn = canvas.reduced()
    return drawn[..., 0], drawn[..., 3]
