"""Fade weak colour, such as the cast of street lamps, and keep strong colour, such as that of a traffic light.

Each kernel writes rows `start` to `stop` of `out`. `fading` is the share of a weak colour that is taken away.
"""

import numpy as np

from ..fixed_point import multiply_fraction
from ..jit import by_lane_bits, inline, kernel
from ..pixels import Planes
from ..simd import Vector, fill, load_within, maximum, minimum, store_within, view

_WEAK = 24  # in 8-bit levels of Cr. Cb counts half, because lamps tint between yellow and blue.
_STRONG = 56
_LANES = 64
_PAIRS = _LANES // 2


@inline
def _lost(cb: Vector, cr: Vector, share: Vector) -> Vector:
    """The fraction that fades of chroma in int16, whose unit is 1/256 of an 8-bit level."""
    span = 256 * (_STRONG - _WEAK)
    strength = maximum(abs(maximum(cr, -0x7FFF)), abs(cb >> 1))
    return multiply_fraction(minimum(maximum(256 * _STRONG - strength, 0), span - 1) * (0x8000 // span), share)


@inline
def _less(pairs: Vector, even_lost: Vector, odd_lost: Vector) -> Vector:
    """Bytes less their fractions, from pairs of them that are signed."""
    even = multiply_fraction((pairs << 8) >> 8, even_lost) & 0xFF
    odd = multiply_fraction(pairs >> 8, odd_lost) << 8
    return (view(pairs, np.uint8) - view(even | odd, np.uint8)) ^ 0x80


def _faded_bytes(u: Vector, v: Vector, share: np.int16) -> tuple[Vector, Vector]:
    cb = view(u ^ 0x80, np.int16)
    cr = view(v ^ 0x80, np.int16)
    shares = fill(share, _PAIRS)
    even = _lost(cb << 8, cr << 8, shares)
    odd = _lost(cb & -256, cr & -256, shares)
    return _less(cb, even, odd), _less(cr, even, odd)


def _faded_words(u: Vector, v: Vector, share: np.int16) -> tuple[Vector, Vector]:
    cb = view(u ^ 0x8000, np.int16)
    cr = view(v ^ 0x8000, np.int16)
    lost = _lost(cb, cr, fill(share, _LANES))
    return u - view(multiply_fraction(cb, lost), np.uint16), v - view(multiply_fraction(cr, lost), np.uint16)


_faded = by_lane_bits({8: _faded_bytes, 16: _faded_words})


@kernel
def fade_chroma(chroma: Planes, fading: float, out: Planes, start: int, stop: int) -> None:
    """Of a U and a V plane."""
    share = np.int16(fading * 0x7FFF)
    for row in range(start, stop):
        for column in range(0, out[0].shape[1], _LANES):
            at = row, column
            u, v = _faded(load_within(chroma[0], at, _LANES), load_within(chroma[1], at, _LANES), share)
            store_within(out[0], at, u)
            store_within(out[1], at, v)


@kernel
def relight_faded(
    planes: Planes, old: np.ndarray, new: np.ndarray, fading: float, out: Planes, start: int, stop: int
) -> None:
    """Of red, green and blue planes, whose luma `old` is replaced by `new`."""
    peak = np.float32(np.iinfo(new.dtype).max)
    zero = np.float32(0)
    least = np.float32(1 - fading)
    slope = np.float32(fading / (_STRONG - _WEAK) * 255 / peak)
    at_grey = np.float32(1 - fading * _STRONG / (_STRONG - _WEAK))
    for row in range(start, stop):
        r, g, b = planes[0][row], planes[1][row], planes[2][row]
        before = old[row]
        after = new[row]
        red, green, blue = out[0][row], out[1][row], out[2][row]
        for at in range(red.size):
            luma = np.float32(before[at])
            x, y, z = np.float32(r[at]) - luma, np.float32(g[at]) - luma, np.float32(b[at]) - luma
            strength = max(abs(x) * np.float32(0.713), abs(z) * np.float32(0.282))
            kept = min(max(at_grey + strength * slope, least), np.float32(1))
            level = np.float32(after[at]) + np.float32(0.5)
            red[at] = np.int32(min(max(level + kept * x, zero), peak))
            green[at] = np.int32(min(max(level + kept * y, zero), peak))
            blue[at] = np.int32(min(max(level + kept * z, zero), peak))
