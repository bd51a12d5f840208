"""Per-pixel arithmetic and colour on 8 or 16 bit planes. Each kernel writes rows `start` to `stop` of `out`."""

import numpy as np

from .jit import inline, kernel

Planes = tuple[np.ndarray, ...]


@inline
def _level(value: np.float32, peak: np.float32) -> np.int32:
    return np.int32(min(max(value + np.float32(0.5), np.float32(0)), peak))


@kernel
def rescale(plane: np.ndarray, gain: float, offset: float, out: np.ndarray, start: int, stop: int) -> None:
    """out = gain * plane + offset, rounded and clipped."""
    peak = np.float32(np.iinfo(out.dtype).max)
    slope = np.float32(gain)
    lift = np.float32(offset)
    for row in range(start, stop):
        source, target = plane[row], out[row]
        for column in range(target.size):
            target[column] = _level(np.float32(source[column]) * slope + lift, peak)


@kernel
def combine(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, terms: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """out = terms . (first, second, third, 1), rounded and clipped; `terms` is four float32."""
    peak = np.float32(np.iinfo(out.dtype).max)
    ka, kb, kc, lift = terms[0], terms[1], terms[2], terms[3]
    for row in range(start, stop):
        a, b, c, target = first[row], second[row], third[row], out[row]
        for column in range(target.size):
            value = np.float32(a[column]) * ka + np.float32(b[column]) * kb + np.float32(c[column]) * kc + lift
            target[column] = _level(value, peak)


@kernel
def crossfade(first: np.ndarray, second: np.ndarray, share: float, out: np.ndarray, start: int, stop: int) -> None:
    """out = share * first + (1 - share) * second, rounded."""
    weight = np.int32(share * 256 + 0.5)
    for row in range(start, stop):
        a, b, target = first[row], second[row], out[row]
        for column in range(target.size):
            target[column] = (a[column] * weight + b[column] * (256 - weight) + 128) >> 8


@kernel
def deinterleave(picture: np.ndarray, red: np.ndarray, green: np.ndarray, blue: np.ndarray) -> None:
    """Split a contiguous (rows, columns, 3) picture into planes."""
    packed, r, g, b = picture.reshape(-1), red.reshape(-1), green.reshape(-1), blue.reshape(-1)
    for index in range(r.size):
        r[index], g[index], b[index] = packed[3 * index], packed[3 * index + 1], packed[3 * index + 2]


@kernel
def interleave(red: np.ndarray, green: np.ndarray, blue: np.ndarray, picture: np.ndarray) -> None:
    """Pack planes into a contiguous (rows, columns, 3) picture."""
    packed, r, g, b = picture.reshape(-1), red.reshape(-1), green.reshape(-1), blue.reshape(-1)
    for index in range(r.size):
        packed[3 * index], packed[3 * index + 1], packed[3 * index + 2] = r[index], g[index], b[index]


@kernel
def relight(plane: np.ndarray, old: np.ndarray, new: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """out = plane + new - old, clipped: a red, green or blue plane with its luma replaced."""
    peak = np.int32(np.iinfo(out.dtype).max)
    for row in range(start, stop):
        colour, before, after, target = plane[row], old[row], new[row], out[row]
        for column in range(target.size):
            value = np.int32(np.int32(colour[column]) + np.int32(after[column]) - np.int32(before[column]))
            target[column] = min(max(value, np.int32(0)), peak)


@kernel
def tint(plane: np.ndarray, cover: np.ndarray, level: float, out: np.ndarray, start: int, stop: int) -> None:
    """Move `plane` towards `level`, half way where the uint8 `cover` is 255."""
    goal = np.float32(level)
    for row in range(start, stop):
        source, shares, target = plane[row], cover[row], out[row]
        for column in range(target.size):
            value = np.float32(source[column])
            share = np.float32(shares[column]) * np.float32(0.5 / 255)
            target[column] = np.int32(value + share * (goal - value) + np.float32(0.5))


@kernel
def stronger_chroma(first: Planes, second: Planes, neutral: int, out: Planes, start: int, stop: int) -> None:
    """Of two pairs of U and V planes, take the more colourful at each pixel."""
    middle = np.float32(neutral)
    for row in range(start, stop):
        u1, v1, u2, v2, u, v = first[0][row], first[1][row], second[0][row], second[1][row], out[0][row], out[1][row]
        for at in range(u.size):
            a, b, c, d = u1[at], v1[at], u2[at], v2[at]
            ours = abs(np.float32(a) - middle) + abs(np.float32(b) - middle)
            theirs = abs(np.float32(c) - middle) + abs(np.float32(d) - middle)
            u[at], v[at] = (c if theirs > ours else a), (d if theirs > ours else b)


@kernel
def stronger_colour(first: Planes, second: Planes, out: Planes, start: int, stop: int) -> None:
    """Of two sets of red, green and blue planes, take the more colourful at each pixel."""
    for row in range(start, stop):
        r1, g1, b1 = first[0][row], first[1][row], first[2][row]
        r2, g2, b2 = second[0][row], second[1][row], second[2][row]
        red, green, blue = out[0][row], out[1][row], out[2][row]
        pixel = red.dtype.type
        for at in range(red.size):
            a, b, c, d, e, f = r1[at], g1[at], b1[at], r2[at], g2[at], b2[at]
            theirs = pixel(max(d, e, f) - min(d, e, f)) > pixel(max(a, b, c) - min(a, b, c))
            red[at], green[at], blue[at] = (d if theirs else a), (e if theirs else b), (f if theirs else c)


@kernel
def relight_in_gamut(planes: Planes, old: np.ndarray, new: np.ndarray, out: Planes, start: int, stop: int) -> None:
    """Replace the luma of red, green and blue planes and keep the hue, which clipping would shift.

    A colour darkens in proportion. Where it cannot be as bright as asked, luma and saturation each give way by half.
    """
    peak = np.float32(np.iinfo(new.dtype).max)
    half = np.float32(0.5)
    tiny = np.float32(1e-3)
    for row in range(start, stop):
        r = planes[0][row]
        g = planes[1][row]
        b = planes[2][row]
        before = old[row]
        after = new[row]
        red, green, blue = out[0][row], out[1][row], out[2][row]
        for at in range(red.size):
            own, wanted = np.float32(before[at]), np.float32(after[at])
            x, y, z = np.float32(r[at]) - own, np.float32(g[at]) - own, np.float32(b[at]) - own
            over = max(x, y, z, tiny)
            under = max(-x, -y, -z, tiny)
            level = half * (wanted + min(wanted, peak - over))
            kept = min((peak - level) / over, level / under, np.float32(1))
            level += half
            red[at], green[at] = np.int32(level + kept * x), np.int32(level + kept * y)
            blue[at] = np.int32(level + kept * z)
