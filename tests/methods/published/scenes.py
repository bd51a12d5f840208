"""Sources with a known truth, and a way to fuse them with nothing but the method."""

import cv2
import numpy as np
import skimage.data

import streamfuse

PUBLISHED = [
    "recursive",
    "segment-graph",
    "sparse",
    "variability",
    "evidence",
    "pyramid-wavelet",
    "pyramid-variability",
    "variational",
    "msvd",
    "average",
]
PHOTOGRAPHS = ["astronaut", "brick", "camera", "chelsea", "coffee", "coins", "moon", "rocket"]


def fuse(sources, method, **parameters):
    return streamfuse.fuse(sources, method=method, set=parameters, align="off", match_exposure=False)


def photograph(name, shape=(256, 256), colour=False):
    picture = getattr(skimage.data, name)()
    if picture.ndim == 3 and not colour:
        picture = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)
    return cv2.resize(picture, shape[::-1], interpolation=cv2.INTER_AREA)


def partly_sharp(truth, count=2):
    """Wahyuni's sources: each is sharp in one upright strip, and blurred elsewhere with variance 10 over 11x11."""
    sources = [cv2.GaussianBlur(truth, (11, 11), 10**0.5) for _ in range(count)]
    for source, strip in zip(sources, np.array_split(np.arange(truth.shape[1]), count), strict=True):
        source[:, strip] = truth[:, strip]
    return sources


def noisy(sources, sigma):
    random = np.random.default_rng(0)
    return [np.rint(one + random.normal(0, sigma, one.shape)).clip(0, 255).astype(np.uint8) for one in sources]


def rmse(picture, truth):
    return float(np.sqrt(np.mean((picture.astype(float) - truth) ** 2)))
