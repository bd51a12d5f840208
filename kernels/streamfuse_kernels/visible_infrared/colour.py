"""Fade weak colour, such as the cast of street lamps, and keep strong colour, such as that of a traffic light.

Each kernel writes rows `start` to `stop` of `out`. `fading` is the share of a weak colour that is taken away.
"""

import numpy as np

from ..jit import inline, kernel
from ..pixels import Planes

_WEAK = 24.0  # in 8-bit levels of Cr. Cb counts half, because lamps tint between yellow and blue.
_STRONG = 56.0


@inline
def _kept(cb: np.float32, cr: np.float32, fading: np.float32, unit: np.float32) -> np.float32:
    strength = max(abs(cr), abs(cb) * np.float32(0.5))
    weak = np.float32(_STRONG / (_STRONG - _WEAK)) - strength * (unit / np.float32(_STRONG - _WEAK))
    return np.float32(1) - fading * min(max(weak, np.float32(0)), np.float32(1))


@kernel
def fade_chroma(chroma: Planes, fading: float, out: Planes, start: int, stop: int) -> None:
    """Of a U and a V plane."""
    neutral = np.float32(np.iinfo(out[0].dtype).max // 2 + 1)
    for row in range(start, stop):
        old_u, old_v = chroma[0][row], chroma[1][row]
        u, v = out[0][row], out[1][row]
        for at in range(u.size):
            cb = np.float32(old_u[at]) - neutral
            cr = np.float32(old_v[at]) - neutral
            kept = _kept(cb, cr, np.float32(fading), np.float32(128) / neutral)
            u[at] = np.int32(cb * kept + (neutral + np.float32(0.5)))
            v[at] = np.int32(cr * kept + (neutral + np.float32(0.5)))


@kernel
def relight_faded(
    planes: Planes, old: np.ndarray, new: np.ndarray, fading: float, out: Planes, start: int, stop: int
) -> None:
    """Of red, green and blue planes, whose luma `old` is replaced by `new`."""
    peak = np.float32(np.iinfo(new.dtype).max)
    zero = np.float32(0)
    for row in range(start, stop):
        r, g, b = planes[0][row], planes[1][row], planes[2][row]
        before = old[row]
        after = new[row]
        red, green, blue = out[0][row], out[1][row], out[2][row]
        for at in range(red.size):
            luma = np.float32(before[at])
            x, y, z = np.float32(r[at]) - luma, np.float32(g[at]) - luma, np.float32(b[at]) - luma
            kept = _kept(z * np.float32(0.564), x * np.float32(0.713), np.float32(fading), np.float32(255) / peak)
            level = np.float32(after[at]) + np.float32(0.5)
            red[at] = np.int32(min(max(level + kept * x, zero), peak))
            green[at] = np.int32(min(max(level + kept * y, zero), peak))
            blue[at] = np.int32(min(max(level + kept * z, zero), peak))
