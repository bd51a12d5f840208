"""Chen and Blum's measure of the contrast that the eye would find kept."""

from collections.abc import Sequence

import cv2
import numpy as np

from .windows import ratio

# The published tables were made with these constants, a rounded stretch and Gaussians that are not renormalised.
_PIXELS_A_DEGREE = 15
_WIDE = 15.3870
_NARROW = 1.3456
_NARROW_GAIN = 0.7622
_MASKING = 1e-4
_REACH = 15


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
