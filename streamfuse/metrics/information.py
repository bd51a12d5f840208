"""Measures from histograms of 256 grey levels."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np


def entropy(plane: np.ndarray) -> float:
    """Bits a pixel."""
    return _bits(np.bincount(_levels(plane).ravel()))


def mutual_information(fused: np.ndarray, others: Sequence[np.ndarray]) -> float:
    """The bits that `fused` shares with each of the others, summed."""
    return sum(_shared_and_apart(fused, other)[0] for other in others)


def qmi(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """Normalised mutual information, from 0 to 2 for any number of sources (Li, 2019, eq. 2.31, with sums below)."""
    pairs = (_shared_and_apart(fused, source) for source in sources)
    return 4 * sum(shared / apart for shared, apart in pairs if apart) / len(sources)


def qnice(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """Nonlinear correlation information entropy, at most 1 (Li, 2019, eq. 2.32 and 2.33)."""
    planes = [*sources, fused]
    correlation = np.eye(len(planes))
    for first, second in combinations(range(len(planes)), 2):
        shared, _ = _shared_and_apart(planes[first], planes[second])
        correlation[first, second] = correlation[second, first] = shared / 8
    shares = np.linalg.eigvalsh(correlation) / len(planes)
    shares = shares[shares > 0]
    return float(1 + (shares * np.log2(shares)).sum() / 8)


def _shared_and_apart(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The mutual information of two planes, and the sum of their entropies."""
    pairs = _levels(first).astype(np.uint16) << 8 | _levels(second)
    joint = np.bincount(pairs.ravel(), minlength=2**16).reshape(256, 256)
    apart = _bits(joint.sum(0)) + _bits(joint.sum(1))
    return max(apart - _bits(joint), 0.0), apart


def _levels(plane: np.ndarray) -> np.ndarray:
    return plane if plane.dtype == np.uint8 else np.rint(plane).astype(np.uint8)


def _bits(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return abs(float((shares * np.log2(shares)).sum()))
