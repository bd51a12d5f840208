"""A picture to judge a rig by: the first source's edges in magenta and another's in green, white where they meet."""

import cv2
import numpy as np

from ..prepare.align.geometry import scaling, zoom
from ..prepare.align.picture import Picture

_MOST_PIXELS = 2**21
_BACKGROUND = 0.3


def overlay(first: Picture, source: Picture, matrix: np.ndarray) -> np.ndarray:
    """An RGB picture of the first source's size, or of a whole fraction of it if that is over 2 megapixels."""
    factor = min(int(np.ceil(np.sqrt(np.prod(first.shape) / _MOST_PIXELS))), *first.shape)
    ours, matrix = first.level(factor), matrix @ scaling(factor, factor)
    theirs = source.seen(matrix, ours.shape)
    whole, flags = np.ones(source.shape, np.uint8), cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    seen = cv2.warpPerspective(whole, matrix, ours.shape[::-1], flags=flags) > 0
    # Both are drawn as softly as the coarser one resolves, so that their edges can be compared.
    sigma = max(1.0, np.sqrt(ours.size) / 600, 0.7 / zoom(matrix, ours.shape))
    magenta, green = _edges(ours, sigma), _edges(theirs, sigma) * seen
    low, high = np.percentile(ours, (1, 99))
    background = _BACKGROUND * np.clip((ours - low) / (high - low + 1), 0, 1)[..., None]
    return np.rint(255 * (background + (1 - background) * np.dstack([magenta, green, magenta]))).astype(np.uint8)


def _edges(plane: np.ndarray, sigma: float) -> np.ndarray:
    """From 0 to 1: how far the gradient stands out from those around it."""
    smooth = cv2.GaussianBlur(plane.astype(np.float32), (0, 0), sigma)
    strength = np.hypot(cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1))
    around = cv2.GaussianBlur(strength, (0, 0), 4 * sigma)
    return np.clip((strength - around) / (0.6 * around + 0.4 * strength.mean() + 1e-3), 0, 1)
