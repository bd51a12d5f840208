"""Measures of the local structure that a fused picture shares with its sources."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .edges import edge_strength
from .windows import FLAT, Moments, gaussian, ratio, strips

QY_WINDOW = 7
PIELLA_WINDOW = 8
_AGREEMENT = 0.75


def qy(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """Yang's measure, at most 1 (Li, 2019, eq. 2.23).

    Where all sources agree, their likeness to `fused` is weighted by variance; elsewhere the best one counts.
    """
    taps = gaussian(QY_WINDOW, 1.5)
    total = 0.0
    count = 0
    for strip in strips([fused, *sources], QY_WINDOW):
        result, *originals = (Moments(plane, taps) for plane in strip)
        likeness = [_quality_index(original, result) for original in originals]
        agree = np.ones(result.mean.shape, bool)
        for first, second in combinations(originals, 2):
            agree &= _quality_index(first, second) >= _AGREEMENT
        total += np.where(agree, _by_variance(likeness, originals), np.maximum.reduce(likeness)).sum()
        count += agree.size
    return float(total / count)


def piella(fused: np.ndarray, sources: Sequence[np.ndarray]) -> tuple[float, float]:
    """Piella's Q, and QW, which weights each window by its largest variance (Ludusan, 2011, eq. 4.41 to 4.43)."""
    taps = np.full(PIELLA_WINDOW, 1 / PIELLA_WINDOW)
    plain = weighted = weights = count = 0.0
    for strip in strips([fused, *sources], PIELLA_WINDOW):
        result, *originals = (Moments(plane, taps) for plane in strip)
        quality = _by_variance([_quality_index(original, result) for original in originals], originals)
        saliency = np.maximum.reduce([original.variance for original in originals])
        plain = plain + quality.sum()
        count = count + quality.size
        weighted = weighted + (saliency * quality).sum()
        weights = weights + saliency.sum()
    return float(plain / count), float(weighted / weights if weights > FLAT * count else plain / count)


def piella_edges(fused: np.ndarray, sources: Sequence[np.ndarray], qw: float) -> float:
    """Piella's QE: the geometric mean of `qw` and of QW on the edge pictures (Ludusan, 2011, eq. 4.44, alpha 0.5)."""
    _, of_edges = piella(edge_strength(fused), [edge_strength(source) for source in sources])
    return (max(qw, 0) * max(of_edges, 0)) ** 0.5


def _quality_index(first: Moments, second: Moments) -> np.ndarray:
    """SSIM without its constants; two black windows agree in brightness, and two flat ones in structure."""
    brightness = ratio(2 * first.mean * second.mean, first.squared_mean + second.squared_mean, 1)
    return brightness * ratio(2 * first.covariance(second), first.variance + second.variance, 1, FLAT)


def _by_variance(values: Sequence[np.ndarray], originals: Sequence[Moments]) -> np.ndarray:
    """The mean of one map for each source, weighted by that source's variance; plain where all are flat."""
    weighted, weights, plain = (np.zeros(values[0].shape) for _ in range(3))
    for value, original in zip(values, originals, strict=True):
        weighted += value * original.variance
        weights += original.variance
        plain += value
    return np.divide(weighted, weights, out=plain / len(values), where=weights > FLAT)
