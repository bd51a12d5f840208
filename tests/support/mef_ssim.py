"""MEF-SSIM (Ma, Zeng and Wang, "Perceptual quality assessment for multi-exposure image fusion", 2015), and its peer."""

import cv2
import numpy as np

_SIDE = 11
_SCALE_WEIGHTS = np.array([0.0448, 0.2856, 0.3001])
_STABLE = (0.03 * 255) ** 2


def _valid(plane):
    return plane[_SIDE // 2 : -(_SIDE // 2), _SIDE // 2 : -(_SIDE // 2)]


def _box(plane):
    return _valid(cv2.blur(plane, (_SIDE, _SIDE)))


def _gauss(plane):
    return _valid(cv2.GaussianBlur(plane, (_SIDE, _SIDE), 1.5))


def _covariance(mean, a, b):
    return mean(a * b) - mean(a) * mean(b)


def _one_scale(sources, fused):
    """The desired patch is a weighted sum of the sources' patches, so all of its moments follow from theirs."""
    boxed, smooth = (np.array([[_covariance(mean, a, b) for b in sources] for a in sources]) for mean in (_box, _gauss))
    lengths = _SIDE * np.sqrt(np.maximum(np.einsum("iirc->irc", boxed), 0))
    agreement = (_SIDE * np.sqrt(np.maximum(boxed.sum((0, 1)), 0)) + 1e-12) / (lengths.sum(0) + 1e-12)
    power = np.minimum(np.tan(np.pi / 2 * np.clip(agreement, 1e-12, 1 - 1e-12)), 10)
    lengths += 0.001
    weights = (lengths / _SIDE) ** power + 1e-16
    factors = weights / weights.sum(0) / lengths
    length = _SIDE * np.sqrt(np.maximum(np.einsum("irc,jrc,ijrc->rc", factors, factors, boxed), 1e-8))
    factors *= lengths.max(0) / length
    desired = np.einsum("irc,jrc,ijrc->rc", factors, factors, smooth)
    shared = sum(factor * _covariance(_gauss, source, fused) for factor, source in zip(factors, sources, strict=True))
    return np.mean((2 * shared + _STABLE) / (desired + _covariance(_gauss, fused, fused) + _STABLE))


def mef_ssim(sources, fused):
    """From 0 to 1, over three scales, for grey or RGB uint8 pictures."""
    planes = [(cv2.cvtColor(x, cv2.COLOR_RGB2GRAY) if x.ndim == 3 else x).astype(float) for x in (*sources, fused)]
    scores = []
    for _ in _SCALE_WEIGHTS:
        scores.append(_one_scale(planes[:-1], planes[-1]))
        planes = [cv2.blur(plane, (2, 2), anchor=(0, 0))[::2, ::2] for plane in planes]
    return float(np.prod(np.array(scores) ** (_SCALE_WEIGHTS / _SCALE_WEIGHTS.sum())))


def merge_mertens(pictures, *weights):
    """OpenCV's exposure fusion, as uint8. The weights are of contrast, saturation and exposure."""
    fused = cv2.createMergeMertens(*weights).process(list(pictures))
    return np.clip(np.rint(fused * 255), 0, 255).astype(np.uint8)
