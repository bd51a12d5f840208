"""Put colour on a fused brightness plane. Each kernel writes rows `start` to `stop` of 8 or 16 bit planes."""

import numpy as np

from .jit import kernel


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
            value, share = np.float32(source[column]), np.float32(shares[column]) * np.float32(0.5 / 255)
            target[column] = np.int32(value + share * (goal - value) + np.float32(0.5))
