"""The papers' equations in plain float64 numpy, for comparison with the kernels and the methods."""

from functools import partial

import numpy as np
from scipy import ndimage

BURT_ADELSON = np.array([0.05, 0.25, 0.4, 0.25, 0.05])


def separable(plane, taps, mode="mirror"):
    for axis in 0, 1:
        plane = ndimage.correlate1d(np.asarray(plane, float), np.asarray(taps, float), axis, mode=mode)
    return plane


def mean(plane, side):
    return separable(plane, np.full(side, 1 / side))


def expand(small, shape):
    spaced = np.zeros([2 * side + 4 for side in small.shape])
    spaced[::2, ::2] = np.pad(small, 1, "edge")
    return separable(spaced, 2 * BURT_ADELSON)[2 : 2 + shape[0], 2 : 2 + shape[1]]


def in_pyramid(rule, sources, levels=4):
    """Fuse each level of the sources' Laplacian pyramids by `rule`."""
    sources = np.array(sources, float)
    if levels == 0:
        return rule(sources)
    smalls = [separable(source, BURT_ADELSON)[::2, ::2] for source in sources]
    details = sources - [expand(small, sources[0].shape) for small in smalls]
    return rule(details) + expand(in_pyramid(rule, smalls, levels - 1), sources[0].shape)


def pick(values, scores):
    return np.take_along_axis(np.asarray(values), np.argmax(scores, axis=0)[None], 0)[0]


def wavelet_fusion(sources, levels=4):
    """Haar's transform of sides that halve evenly: the mean of the low bands, and the largest of each detail."""
    sources = np.array(sources, float)
    if levels == 0:
        return sources.mean(axis=0)
    a, b, c, d = (sources[:, row::2, column::2] for row in (0, 1) for column in (0, 1))
    low = wavelet_fusion((a + b + c + d) / 4, levels - 1)
    h, v, x = (pick(band, abs(band)) / 4 for band in (a - b + c - d, a + b - c - d, a - b - c + d))
    fused = np.empty(sources[0].shape)
    fused[::2, ::2], fused[::2, 1::2] = low + h + v + x, low - h + v - x
    fused[1::2, ::2], fused[1::2, 1::2] = low + h - v - x, low - h - v + x
    return fused


pyramid_largest_value = partial(in_pyramid, lambda bands: bands.max(axis=0))
pyramid_largest_magnitude = partial(in_pyramid, lambda bands: pick(bands, abs(bands)))


def variability(plane, radius):
    """Wahyuni's equation 4.8, neighbour by neighbour."""
    padded = np.pad(np.asarray(plane, float), radius, constant_values=np.nan)
    squares = (np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * 2) - plane[..., None, None]) ** 2
    return np.sqrt(np.nansum(squares, axis=(2, 3)) / np.maximum(np.isfinite(squares).sum(axis=(2, 3)) - 1, 1))


def variability_fusion(sources, radius=6):
    """Equation 5.18."""
    scores = np.array([variability(source, radius) for source in sources])
    weights = np.exp(scores - scores.max(axis=0))
    return (weights * sources).sum(axis=0) / weights.sum(axis=0)


def recursive_filter(weight, guide, sigma_s=40, sigma_r=0.2, iterations=3):
    """Li's equation 2.9, for a guide in grey levels."""
    weight = np.array(weight, float)
    guide = np.asarray(guide, float) / 255
    for iteration in range(iterations):
        reach = sigma_s * 3**0.5 * 2 ** (iterations - 1 - iteration) / (4**iterations - 1) ** 0.5
        for lines, levels in (weight.T, guide.T), (weight, guide):
            shares = np.exp(-(2**0.5) / reach) ** (1 + sigma_s / sigma_r * abs(np.diff(levels, axis=0)))
            for at in range(len(shares)):
                lines[at + 1] += shares[at] * (lines[at] - lines[at + 1])
            for at in reversed(range(len(shares))):
                lines[at] += shares[at] * (lines[at + 1] - lines[at])
    return weight


def guided_filter(guide, value, radius, epsilon):
    box = partial(mean, side=2 * radius + 1)
    slope = (box(guide * value) - box(guide) * box(value)) / (box(guide * guide) - box(guide) ** 2 + epsilon)
    return box(slope) * guide + box(box(value) - slope * box(guide))


def pursuit(signal, atoms, bound, maximum=None):
    """Orthogonal matching pursuit, with a least-squares fit at each step. Gives the atoms and their coefficients."""
    signal, atoms = np.asarray(signal, float), np.asarray(atoms, float)
    chosen = []
    weights = np.zeros(0)
    residual = signal
    while np.linalg.norm(residual) > bound and len(chosen) < (maximum or signal.size):
        chosen.append(int(np.argmax(abs(atoms @ residual))))
        weights = np.linalg.lstsq(atoms[chosen].T, signal)[0]
        residual = signal - weights @ atoms[chosen]
    return chosen, weights
