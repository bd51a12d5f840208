"""How sharp one still picture is at each place, measured without regard to any other picture.

The measures are energies of a Laplacian pyramid (Burt and Adelson, 1983). Since every level counts, a picture whose
finest detail spans several pixels is judged like a smaller copy of it.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..frame import Frame
from ..util.workers import Workers

CELL = 4
"""Pixels from one sample of a coarse map to the next. Sample 0 lies on pixel 0."""
BAND = 64
"""Rows that are worked on at once, which keeps a large picture's temporary arrays small."""
_MARGIN = 8  # rows that the filters reach beyond a band

_FINE_LEVELS = 5
_DETAIL_LEVELS = 4
_DETAIL_RATIO = 0.14  # what a level counts for beside the next finer one
_BROAD_RATIO = 0.2
_BROAD_TAIL = 0.8  # at the usual reach, what a ring of surroundings counts for beside the next smaller one
_USUAL_REACH = 16
_BROAD_POOL = 0.7  # sigmas, in samples of a level's energy
_GRADIENT_POOL = 0.5
_GRADIENT_DETAIL = 0.75  # detail counts there too, since beside a sharp edge the steeper picture is the blurred one
_DISTRUST = 1.5  # times the noise that is taken off the broad score

_WHITE_NOISE = 0.892, 0.053, 0.0098  # the energy of noise of variance 1 in the first levels; then a quarter a level
_QUIET = 0.1  # the share of a picture that is taken to hold nothing finer than noise
_QUIET_BIAS = 1.15
_WHITENESS = 1.5  # how much stronger than white noise a sensor's may be in the second level
_MAX_NOISE = 1 / 16  # of the brightest level; anything stronger is texture
_ROUNDING = 0.1  # the variance that even a clean picture has, in its own steps
_FLAT = 0.02  # an energy that only a clipped area stays under
_FLOOR = 0.05
_LEVEL_BINS = 66
_LEVEL_QUIET = 0.3
_MIN_SAMPLES = 8
_MAX_SAMPLES = 300  # along a side


@dataclass(frozen=True)
class Pooling:
    """How the fine score is made. Sigmas are in samples of each level's energy."""

    ratio: float
    """What a level counts for beside the next finer one."""
    energy_sigma: float
    vote_sigma: float
    """Pools the logarithms, in which a strong edge has no more votes than the faint detail beside it."""
    reaching: float
    """The share of the votes that is pooled over the reach."""
    gradient: float
    """The share of the votes that goes by the gradient."""


STACK = Pooling(ratio=0.5, energy_sigma=0.5, vote_sigma=0.5, reaching=0, gradient=0)
"""Some picture of a stack shows each place sharp, so the finest detail decides, over the fewest pixels."""
PAIR = Pooling(ratio=2.0, energy_sigma=2.2, vote_sigma=1.55, reaching=0.22, gradient=0.35)
"""Between the two planes of focus both pictures are blurred, and only coarser detail over wider areas can decide."""


@dataclass
class Sharpness:
    """The measures of one picture, as float32 maps. Levels are the picture's own, and energies their squares."""

    fine: np.ndarray
    """At every second pixel: the logarithm of the energy right there. It follows hairs."""
    broad: np.ndarray
    """By cell: the logarithm of the strongest detail near or far. It rules the plain areas beside an edge."""
    detail: np.ndarray
    """By cell: the logarithm of the finest levels' energy."""
    brightness: np.ndarray
    """By cell."""
    lights: np.ndarray
    """By cell: the brightness of the brightest spot, which may be smaller than the cell."""
    noise: float
    """The energy of the picture's quietest parts."""
    white_noise: float
    """As much of that as has the spectrum of white noise, and so cannot be texture."""
    noise_by_level: np.ndarray
    """The noise for each `level_bin`, and infinite for one that the picture lacks."""


def level_bin(brightness: np.ndarray) -> np.ndarray:
    """Four bins to a doubling of the brightness. Fractions are kept."""
    return 4 * np.log2(np.maximum(brightness, 0) + 8)


def blurred(values: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur that takes no longer for a wide sigma."""
    if sigma <= 3 or min(values.shape) < 4:
        return cv2.GaussianBlur(values, (0, 0), sigma)
    return _enlarged(blurred(cv2.pyrDown(values), np.sqrt(sigma**2 - 2) / 2), values)


def measure(frame: Frame, reach: float, pooling: Pooling, workers: Workers) -> Sharpness:
    """`reach` is the distance in pixels over which an edge rules a plain area."""
    half, finest, *gradients = (
        np.empty([-(-side // 2) for side in frame.shape], np.float32) for _ in range(3 if pooling.gradient else 2)
    )
    workers.run(_measure_finest, frame.shape[0], frame, [half, finest, *gradients], step=BAND)
    brightness = cv2.pyrDown(half)
    energies = [finest]
    level = half
    while min(level.shape) >= 4:
        level, energy = _split(level)
        energies.append(energy)
    lights = cv2.dilate(half, np.ones((3, 3), np.uint8), half)[::2, ::2].copy()
    del half, level
    pooled = [cv2.pyrDown(energy) for energy in energies]
    variance, noise_by_level = _noise(pooled[0], brightness)
    floor = _FLOOR * (variance + _ROUNDING)
    detail = _log(cv2.pyrDown(_summed(energies[:_DETAIL_LEVELS], _DETAIL_RATIO)), floor)

    steepness = [blurred(each, _GRADIENT_POOL) + np.float32(_GRADIENT_DETAIL) * finest for each in gradients]
    for energy in energies[:_FINE_LEVELS]:
        cv2.GaussianBlur(energy, (0, 0), pooling.energy_sigma, energy)
    fine = _log(_summed(energies[:_FINE_LEVELS], pooling.ratio), floor)
    for energy in steepness:
        _mix(fine, _log(energy, floor), pooling.gradient)
    cv2.GaussianBlur(fine, (0, 0), pooling.vote_sigma, fine)
    if pooling.reaching:
        _mix(fine, blurred(fine, reach / 4), pooling.reaching)
    del energies, finest

    noise = variance * _WHITE_NOISE[0]
    coarser = _quantile(blurred(pooled[1], 1).ravel(), _QUIET) / _WHITE_NOISE[1] if len(pooled) > 1 else 0
    white_noise = noise * min(_WHITENESS * variance / (coarser + 1e-6), 1)
    broad = _broad(pooled, variance + white_noise / _WHITE_NOISE[0], _BROAD_TAIL * (reach / _USUAL_REACH) ** 0.25)
    return Sharpness(fine, broad, detail, brightness, lights, noise, white_noise, noise_by_level)


def _measure_finest(frame: Frame, halves: list[np.ndarray], start: int, stop: int) -> None:
    """For these rows, write the brightness, the finest energy and, if there is room, the gradient's, at half size."""
    # Red, green and blue count 1, 2 and 1. Luma would all but miss a fluorescent stain that shows in blue alone.
    planes = (*frame.planes, frame.planes[1]) if frame.colour.model == "rgb" else frame.planes[:1]
    for top in range(start, stop, 2 * BAND):
        bottom = min(top + 2 * BAND, stop)
        first = max(top - _MARGIN, 0)
        rows = np.s_[first : bottom + _MARGIN]
        grey = planes[0][rows].astype(np.float32)
        for plane in planes[1:]:
            cv2.accumulate(plane[rows], grey)
        grey *= np.float32(1 / len(planes))
        measured = list(_split(grey))
        if len(halves) > len(measured):
            across, down = (cv2.Sobel(grey, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
            measured.append(cv2.pyrDown(across * across + down * down))
        for out, values in zip(halves, measured, strict=True):
            out[top // 2 : (bottom + 1) // 2] = values[(top - first) // 2 : (bottom + 1 - first) // 2]


def _split(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The next level, and at its size the energy of what it lacks."""
    coarse = cv2.pyrDown(level)
    band = _enlarged(coarse, level)
    band -= level
    band *= band
    return coarse, cv2.pyrDown(band)


def _enlarged(coarse: np.ndarray, like: np.ndarray) -> np.ndarray:
    return cv2.pyrUp(coarse, dstsize=like.shape[::-1])


def _summed(levels: list[np.ndarray], ratio: float) -> np.ndarray:
    """At the first level's size, the sum of a pyramid in which each level counts `ratio` times the one before."""
    total = levels[-1].copy()
    for level in levels[-2::-1]:
        total = _enlarged(total, level)
        cv2.scaleAdd(total, ratio, level, total)
    return total


def _mix(score: np.ndarray, other: np.ndarray, share: float) -> None:
    cv2.addWeighted(score, 1 - share, other, share, 0, score)


def _log(energy: np.ndarray, floor: float) -> np.ndarray:
    energy += np.float32(floor)
    return cv2.log(energy, energy)


def _broad(energies: list[np.ndarray], variance: float, tail: float) -> np.ndarray:
    """Energies are squared before they spread, so that a point of light outweighs the long rim of its blur."""
    levels: list[np.ndarray] = []
    for index, energy in enumerate(energies):
        noise = variance * _WHITE_NOISE[min(index, 2)] / 4 ** max(index - 2, 0)
        excess = np.maximum(blurred(energy, _BROAD_POOL) - np.float32(_DISTRUST * noise), 0)
        excess = np.square(excess * np.float32(_BROAD_RATIO**index))
        levels.append(excess + np.float32(tail) * cv2.pyrDown(levels[-1]) if levels else excess)
    # Where no picture shows anything, the floor decides, and leans to the cleanest.
    floor = (_FLOOR * _ROUNDING) ** 2 / (1 + variance) ** 0.5
    return _log(_summed(levels, 1), floor) / 2


def _noise(energy: np.ndarray, brightness: np.ndarray) -> tuple[float, np.ndarray]:
    """The variance of the noise, and its energy by level, from the finest energy of each cell."""
    limit = (_MAX_NOISE * float(brightness.max())) ** 2
    stride = max(round(np.sqrt(energy.size) / _MAX_SAMPLES), 1)
    energy = cv2.pyrDown(energy)[::stride, ::stride]
    bins = level_bin(cv2.pyrDown(brightness)[::stride, ::stride]).astype(np.intp)
    by_level = np.full(_LEVEL_BINS, np.inf)
    for index in np.flatnonzero(np.bincount(bins.ravel()) > _MIN_SAMPLES):
        by_level[index] = _quantile(energy[bins == index], _LEVEL_QUIET)
    unclipped = energy[energy > _FLAT]
    if unclipped.size <= 2 * _QUIET * energy.size:
        return 0.0, by_level
    return min(_quantile(unclipped, _QUIET) * _QUIET_BIAS / _WHITE_NOISE[0], limit), by_level


def _quantile(values: np.ndarray, share: float) -> float:
    index = int(share * values.size)
    return float(np.partition(values, index)[index])
