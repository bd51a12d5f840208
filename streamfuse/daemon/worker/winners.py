"""The map of which source wins where, as a picture."""

from collections.abc import Sequence

import numpy as np

from ...convert import convert, from_array, resize
from ...frame import GREY, Frame, Shape

# Okabe and Ito's colours, which the colour-blind can tell apart. static/pipeline.js has the same.
_COLOURS = np.frombuffer(bytes.fromhex("56b4e9 e69f00 009e73 cc79a7 f0e442 0072b2 d55e00 bbbbbb"), np.uint8)
_DARKEST = 0.4
_SHADES = (_COLOURS.reshape(-1, 1, 3) * np.linspace(_DARKEST, 1, 256)[:, None]).astype(np.uint8)


def paint(winners: np.ndarray, present: Sequence[bool], fused: Frame, shape: Shape) -> Frame:
    """Each place in its winner's colour, shaded by the fused picture so that the scene can be made out."""
    rows, columns = ((2 * np.arange(new) + 1) * old // (2 * new) for new, old in zip(shape, winners.shape, strict=True))
    brightness = resize(convert(fused, GREY).planes[0], shape)
    # The method sees the first source that has a picture in place of each lost one.
    owners = np.where(present, np.arange(len(present)), np.argmax(present)) % len(_SHADES)
    index = (owners * 256).take(winners[rows][:, columns], mode="clip") + brightness
    return from_array(_SHADES.reshape(-1, 3).take(index, axis=0))
