"""Measures of steadiness, and of warm targets. A step is a plane and the one of the frame before."""

from collections.abc import Iterable

import cv2
import numpy as np

Step = tuple[np.ndarray, np.ndarray]


def flicker(fused: Step, reference: Step) -> float:
    """The root mean square change of the error, in grey levels, blurred at sigma 2 to leave out sensor noise."""
    change = cv2.GaussianBlur(_change(fused) - _change(reference), (0, 0), 2)
    return cv2.norm(change) / change.size**0.5


def invented_change(fused: Step, sources: Iterable[Step]) -> float:
    """The mean change of a pixel beyond the largest that any source shows there, in grey levels."""
    moved = excess = np.abs(_change(fused))
    for source in sources:
        excess = np.minimum(excess, moved - np.abs(_change(source)))
    return float(np.maximum(excess, 0).mean(dtype=np.float64))


def target_contrast(fused: np.ndarray, infrared: np.ndarray) -> float:
    """The share that is kept of the contrast between the hottest 2% and a ring from 6 to 15 pixels around them.

    1 if the infrared picture has no such contrast to lose.
    """
    hot = (infrared >= np.percentile(infrared, 98)).view(np.uint8)
    inner, outer = (cv2.dilate(hot, np.ones((side, side), np.uint8)) for side in (11, 31))
    ring = outer - inner
    kept, there = (cv2.mean(plane, hot)[0] - cv2.mean(plane, ring)[0] for plane in (fused, infrared))
    return kept / there if ring.any() and there > 0 else 1.0


def _change(step: Step) -> np.ndarray:
    return np.subtract(*step, dtype=np.float32)
