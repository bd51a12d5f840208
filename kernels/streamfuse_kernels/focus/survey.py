"""What holds for a whole frame: each source's noise, the scale of the levels, and whether the scene has changed."""

import numpy as np

from ..tasks import part
from .maps import Maps

_CUT = 0.4  # the share of cells that move far at a scene cut
_MOST_NOISE = 16  # 8-bit levels; anything stronger is texture
_QUIET = 0.2  # the share of a picture that is taken to hold nothing finer than noise


@part
def _quantile(samples: np.ndarray, ceiling: float) -> float:
    """The level under which the quiet share of the finite samples lies, up to `ceiling`; 0 with no such sample."""
    count = 0
    for index in range(samples.size):
        count += samples[index] < np.inf
    low, stride = np.float32(0), np.float32(ceiling)
    for _ in range(10):
        stride *= np.float32(0.5)
        under = np.int32(0)
        for index in range(samples.size):
            under += samples[index] < low + stride
        if under < _QUIET * count:
            low += stride
    return float(low)


@part
def survey(maps: Maps, deep: bool) -> None:
    """Sum the bands up into `noise` and `scene`."""
    bands = maps.bands
    brightest = most_moved = 0.0
    for source in range(bands.shape[0]):
        moved = 0.0
        for band in range(bands.shape[1]):
            moved += bands[source, band, 0]
            brightest = max(brightest, bands[source, band, 1])
        most_moved = max(most_moved, moved)
    # Cameras put 10 or 12 bits at the bottom of 16, so there the picture's own range sets the scale.
    unit = min(max(brightest / 128, 1.0), 256.0) if deep else 256.0
    maps.scene[0], maps.scene[1] = unit, most_moved < _CUT * maps.ties.size
    for source in range(bands.shape[0]):
        maps.noise[source] = _quantile(maps.grain[source], _MOST_NOISE * unit)
