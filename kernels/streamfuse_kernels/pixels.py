"""Per-pixel arithmetic on 8 or 16 bit planes. Each kernel writes rows `start` to `stop` of `out`."""

import numpy as np

from .jit import inline, kernel


@inline
def _level(value: np.float32, peak: np.float32) -> np.int32:
    return np.int32(min(max(value + np.float32(0.5), np.float32(0)), peak))


@kernel
def rescale(plane: np.ndarray, gain: float, offset: float, out: np.ndarray, start: int, stop: int) -> None:
    """out = gain * plane + offset, rounded and clipped."""
    peak, slope, lift = np.float32(np.iinfo(out.dtype).max), np.float32(gain), np.float32(offset)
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
