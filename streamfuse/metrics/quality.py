"""Measures that need no reference: of gradients, of local structure, and of contrast as the eye sees it."""

from collections.abc import Sequence
from itertools import combinations

import cv2
import numpy as np

from .windows import FLAT, Moments, gaussian, ratio, strips

_DIAGONAL_WEIGHT = 0.5**0.5

QY_WINDOW = 7
PIELLA_WINDOW = 8
_AGREEMENT = 0.75

# The published tables were made with these constants, a rounded stretch and Gaussians that are not renormalised.
_PIXELS_A_DEGREE = 15
_WIDE = 15.3870
_NARROW = 1.3456
_NARROW_GAIN = 0.7622
_MASKING = 1e-4
_REACH = 15


def qabf(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """How much of the sources' edge strength and direction is kept, from 0 to 1 (Xydeas and Petrovic, 2000)."""
    kept = there = 0.0
    for result, *originals in strips([np.pad(plane, 1) for plane in (fused, *sources)], 3):
        fused_strength, fused_angle = _sobel(result)
        for strength, angle in map(_sobel, originals):
            alike = ratio(np.minimum(strength, fused_strength), np.maximum(strength, fused_strength), 1)
            parallel = 1 - np.abs(angle - fused_angle) * np.float32(2 / np.pi)
            loss = (1 + np.exp(15 * (0.5 - alike))) * (1 + np.exp(22 * (0.8 - parallel)))
            kept += float((strength / loss).sum())
            there += float(strength.sum())
    return 0.9994 * 0.9879 * kept / there if there else 0.0


def edge_strength(plane: np.ndarray) -> np.ndarray:
    """The Sobel gradient's length, as float32."""
    return cv2.magnitude(*_gradients(plane))


def average_gradient(plane: np.ndarray) -> float:
    """The mean, over the pixels, of the root mean square of the two forward differences."""
    values = plane.astype(np.float32)
    corner = values[:-1, :-1]
    lengths = cv2.magnitude(values[1:, :-1] - corner, values[:-1, 1:] - corner)
    return float(lengths.mean(dtype=np.float64)) * 0.5**0.5


def spatial_frequency(plane: np.ndarray) -> float:
    """The root of the squared differences along rows and columns, per pixel."""
    return float(np.sqrt((_energy([plane], 0) + _energy([plane], 1)) / plane.size))


def qsf(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """The relative error of the spatial frequency in four directions (Li, 2019, eq. 2.38 to 2.44).

    Below 0 detail was lost, and above 0 some was invented.
    """
    weights = (1, 1, _DIAGONAL_WEIGHT, _DIAGONAL_WEIGHT)
    found, wanted = (
        sum(weight * _energy(planes, direction) for direction, weight in enumerate(weights)) ** 0.5
        for planes in ([fused], sources)
    )
    # Flat sources count as having one step of one grey level, which keeps the ratio finite.
    return (found - wanted) / max(wanted, 1)


def _energy(planes: Sequence[np.ndarray], direction: int) -> float:
    """The sum of squares of the planes' largest difference to the neighbour across, down or on a diagonal."""
    here, there = [
        (np.s_[:, 1:], np.s_[:, :-1]),
        (np.s_[1:, :], np.s_[:-1, :]),
        (np.s_[1:, 1:], np.s_[:-1, :-1]),
        (np.s_[1:, :-1], np.s_[:-1, 1:]),
    ][direction]
    largest = np.zeros(planes[0][here].shape, np.float32)
    for plane in planes:
        np.maximum(largest, np.abs(np.subtract(plane[here], plane[there], dtype=np.float32)), out=largest)
    return cv2.norm(largest, cv2.NORM_L2SQR)


def _gradients(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = plane.astype(np.float32)
    return cv2.Sobel(values, cv2.CV_32F, 1, 0), cv2.Sobel(values, cv2.CV_32F, 0, 1)


def _sobel(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edge strength and angle (above -pi/2, up to pi/2) inside a border of one pixel."""
    across, down = (gradient[1:-1, 1:-1] for gradient in _gradients(padded))
    slope = np.divide(down, across, out=np.full_like(down, np.inf), where=across != 0)
    return cv2.magnitude(across, down), np.arctan(slope)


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


def qcb(fused: np.ndarray, sources: Sequence[np.ndarray]) -> float:
    """From 0 to 1 (Li, 2019, eq. 2.34 to 2.37)."""
    sensitivity = _sensitivity(fused.shape)
    found = _masked_contrast(fused, sensitivity)
    kept, saliency = np.zeros_like(found), np.zeros_like(found)
    for source in sources:
        wanted = _masked_contrast(source, sensitivity)
        weight = wanted**2 + 1e-100  # equal weights where no source has contrast
        kept += weight * ratio(np.minimum(wanted, found), np.maximum(wanted, found), 1)
        saliency += weight
    return float((kept / saliency).mean())


def _sensitivity(shape: tuple[int, ...]) -> np.ndarray:
    """The eye's response, a difference of Gaussians, at each frequency of a real Fourier transform."""
    down, across = np.fft.fftfreq(shape[0]) * shape[0], np.fft.rfftfreq(shape[1]) * shape[1]
    squared = (down[:, None] ** 2 + across**2) / _PIXELS_A_DEGREE**2
    return np.exp(-squared / _WIDE**2) - _NARROW_GAIN * np.exp(-squared / _NARROW**2)


def _masked_contrast(plane: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    stretched = np.rint((plane.astype(np.float64) - plane.min()) / (float(np.ptp(plane)) or 1) * 255)
    seen = np.fft.irfft2(np.fft.rfft2(stretched) * sensitivity, plane.shape)
    centre, surround = _blurred(seen, 2), _blurred(seen, 4)
    contrast = ratio(np.abs(centre - surround), np.abs(surround), 0, 1e-12)
    squared = contrast**2
    return contrast * squared / (squared + _MASKING)


def _blurred(plane: np.ndarray, sigma: float) -> np.ndarray:
    taps = np.exp(-((np.arange(-_REACH, _REACH + 1) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    return cv2.sepFilter2D(plane, cv2.CV_64F, taps, taps, borderType=cv2.BORDER_CONSTANT)
