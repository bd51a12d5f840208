"""The thermal scene: a street at night, with people whom only the infrared camera shows."""

from typing import NamedTuple

import numpy as np

from .canvas import COLUMNS, blur
from .facades import street
from .walkers import STRIDE, walker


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
