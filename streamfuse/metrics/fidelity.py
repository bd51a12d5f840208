"""Measures of a picture against a reference."""

import cv2
import numpy as np

from .windows import Moments, gaussian, local_mean, ratio, strips

SSIM_WINDOW = 11
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
MS_SSIM_SIDE = SSIM_WINDOW * 2 ** (len(_SCALE_WEIGHTS) - 1)
VIF_SIDE = 41
_VIF_WINDOWS = (17, 9, 5, 3)
_VISUAL_NOISE = 2.0
_TINY = 1e-10


def rmse(picture: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square error in grey levels, over all channels."""
    return float(np.sqrt(np.mean(np.subtract(picture, reference, dtype=np.float32) ** 2, dtype=np.float64)))


def psnr(picture: np.ndarray, reference: np.ndarray) -> float:
    """In decibels. Equal pictures get 148.13, not infinity."""
    return float(10 * np.log10(255**2 / max(rmse(picture, reference) ** 2, _TINY)))


def ncc(picture: np.ndarray, reference: np.ndarray) -> float:
    """Pearson's correlation of the pixels. Two flat pictures get 1, and one flat picture 0."""
    flat = [plane.min() == plane.max() for plane in (picture, reference)]
    if any(flat):
        return float(all(flat))
    first, second = (plane - plane.mean(dtype=np.float64) for plane in (picture, reference))
    return float((first * second).sum() / (cv2.norm(first) * cv2.norm(second)))


def ssim(picture: np.ndarray, reference: np.ndarray) -> float:
    """Structural similarity in Gaussian windows of 11 pixels and sigma 1.5 (Wang et al., 2004)."""
    return _similarity(picture, reference)[0]


def ms_ssim(picture: np.ndarray, reference: np.ndarray) -> float:
    """Structural similarity over five scales, from 0 to 1 (Wang, Simoncelli and Bovik, 2003)."""
    product = 1.0
    for weight in _SCALE_WEIGHTS[:-1]:
        product *= max(_similarity(picture, reference)[1], 0) ** weight
        picture, reference = _halved(picture), _halved(reference)
    return product * max(ssim(picture, reference), 0) ** _SCALE_WEIGHTS[-1]


def vif(picture: np.ndarray, reference: np.ndarray) -> float:
    """Visual information fidelity in the pixel domain, over four scales (Sheikh and Bovik, 2006).

    1 for a copy, and above 1 for more contrast. A flat reference has no information to lose, and gives 1.
    """
    passed = offered = 0.0
    for scale, window in enumerate(_VIF_WINDOWS):
        taps = gaussian(window, window / 5)
        if scale:
            picture, reference = (local_mean(plane.astype(float), taps)[::2, ::2] for plane in (picture, reference))
        for strip in strips([picture, reference], window):
            seen, true = (Moments(plane, taps) for plane in strip)
            signal = np.where(true.variance > _TINY, true.variance, 0)
            covariance = np.maximum(seen.covariance(true), 0)
            gain = ratio(covariance, signal, 0)
            distortion = np.maximum(seen.variance - gain * covariance, 0)
            passed += np.log1p(gain**2 * signal / (distortion + _VISUAL_NOISE)).sum()
            offered += np.log1p(signal / _VISUAL_NOISE).sum()
    return float(passed / offered) if offered > 1e-3 else 1.0


def _similarity(picture: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """The mean SSIM, and the mean of its contrast and structure term alone."""
    taps = gaussian(SSIM_WINDOW, 1.5)
    dark = (0.01 * 255) ** 2
    calm = (0.03 * 255) ** 2
    whole = part = count = 0.0
    for strip in strips([picture, reference], SSIM_WINDOW):
        first, second = (Moments(plane, taps) for plane in strip)
        structure = (2 * first.covariance(second) + calm) / (first.variance + second.variance + calm)
        brightness = (2 * first.mean * second.mean + dark) / (first.squared_mean + second.squared_mean + dark)
        whole = whole + (brightness * structure).sum()
        part = part + structure.sum()
        count = count + structure.size
    return float(whole / count), float(part / count)


def _halved(plane: np.ndarray) -> np.ndarray:
    rows, columns = plane.shape[0] // 2, plane.shape[1] // 2
    even = plane[: 2 * rows, : 2 * columns].astype(np.float32)
    return cv2.resize(even, (columns, rows), interpolation=cv2.INTER_AREA)
