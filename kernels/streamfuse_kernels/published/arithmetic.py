"""Scalar helpers for the kernels."""

import numpy as np

from ..jit import inline


@inline
def mirrored(index: int, size: int) -> int:
    """Any index reflected into 0..size-1, without repeating the edge."""
    if 0 <= index < size:
        return index
    period = max(2 * size - 2, 1)
    folded = index % period
    return folded if folded < size else period - folded


@inline
def decay(distance: np.float32) -> np.float32:
    """exp(-distance) for a distance of 0 or more, within 1e-5 of its value down to 1e-12. Unlike exp, it vectorises."""
    halvings = min(distance * np.float32(1.442695041), np.float32(40))
    whole = np.int32(halvings + np.float32(0.5))
    rest = (np.float32(whole) - halvings) * np.float32(0.693147181)
    series = np.float32(1 / 6) + rest * (np.float32(1 / 24) + rest * np.float32(1 / 120))
    series = np.float32(1) + rest * (np.float32(1) + rest * (np.float32(0.5) + rest * series))
    return series * np.int32((127 - whole) << 23).view(np.float32)
