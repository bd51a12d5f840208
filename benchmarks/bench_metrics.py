"""The metrics on one 1080p frame, beside the independent implementations that they are checked against."""

from functools import partial

import cv2
from skimage.metrics import structural_similarity

from benchmarks.figure import faster, median_seconds
from streamfuse.metrics import fidelity, information, quality
from tests.support import pictures, tool

_WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False, "data_range": 255}


def figures():
    sources = [cv2.resize(picture, (1920, 1080)) for picture in pictures("focus/lab")]
    fused = cv2.addWeighted(sources[0], 0.5, sources[1], 0.5, 0)
    seconds = partial(median_seconds, repeats=3, warm_up=1)
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        for metric in quality.qabf, quality.qy, information.qmi:
            ours = seconds(partial(metric, fused, sources))
            peer = seconds(partial(getattr(tool("judge"), metric.__name__), *sources, fused))
            yield faster(f"Metric {metric.__name__}, 1080p", ours, "judge.py", peer)
        ours = seconds(partial(fidelity.ssim, fused, sources[0]))
        peer = seconds(partial(structural_similarity, fused, sources[0], **_WANG))
        yield faster("Metric ssim, 1080p", ours, "scikit-image", peer)
    finally:
        cv2.setNumThreads(threads)
