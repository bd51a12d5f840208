"""Rough transforms from an exhaustive search: every shift at once by FFT, for each zoom and turn in a list."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from .geometry import distances, lattice, scaling
from .picture import Picture, orientations

_SIDE = 112  # the geometric mean of the thumbnail's sides
_ZOOM_STEP, _TURN_STEP = 1.04, np.radians(3)
_LEAST_OVERLAP = 0.5
_BROAD = 3.75  # a sigma, in pixels of the thumbnail

Pose = tuple[int, int]
"""Steps of zoom and of turn."""

NEAR = [(zoom, turn) for zoom in range(-4, 5) for turn in range(-2, 3)]
"""Cameras of one kind: up to 17% and 6 degrees apart."""
FAR = [
    (zoom, turn)
    for zoom in range(-26, 27)
    for turn in range(-10, 11)
    if (abs(turn) <= 1 or abs(zoom) <= 2 or (abs(turn) <= 4 and abs(zoom) <= 6)) and (zoom, turn) not in NEAR
]
"""Fields of view up to 2.8 times apart, or turns of up to 30 degrees."""


def search(first: Picture, source: Picture, poses: Iterable[Pose], count: int) -> list[np.ndarray]:
    """Up to `count` different transforms with square pixels, the likeliest first."""
    import cv2

    factor = max(1, round(np.sqrt(np.prod(first.shape)) / _SIDE))
    field = first.field(factor)
    shape = field.shape[1:]
    if min(shape) < 8:
        return []
    size = [2 * cv2.getOptimalDFTSize(side * 3 // 4) for side in shape]  # room for shifts of a quarter each way
    # Broad areas of one direction, such as a horizon or a fence, match anywhere: leave them out.
    references = _spectra([part - cv2.GaussianBlur(part, (0, 0), _BROAD) for part in field], size)
    even = factor * np.sqrt(np.prod(source.shape) / np.prod(first.shape))
    middle, reduce = (np.array(source.shape[::-1]) - 1) / 2, np.linalg.inv(scaling(factor, factor))
    found = []
    for zoom, turn in poses:
        scale, angle = even * _ZOOM_STEP**zoom, _TURN_STEP * turn
        height, width = (max(1, min(int(side / scale), most)) for side, most in zip(source.shape, size, strict=True))
        cosine, sine = scale * math.cos(angle), scale * math.sin(angle)
        matrix = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
        matrix[:2, 2] = middle - matrix[:2, :2] @ ((width - 1) / 2, (height - 1) / 2)
        spectra = _spectra(orientations(source.seen(matrix, (height, width))), size)
        one, other = (cv2.mulSpectrums(*pair, 0, conjB=True) for pair in zip(spectra, references, strict=True))
        (rows, row_weights), (columns, column_weights) = map(_shifts, shape, (height, width), size)
        scores = cv2.idft(one + other, flags=cv2.DFT_REAL_OUTPUT) * row_weights[:, None] * column_weights
        row, column = divmod(int(scores.argmax()), size[1])
        matrix[:2, 2] += matrix[:2, :2] @ (columns[column], rows[row])
        found.append((scores[row, column], matrix @ reduce))

    chosen: list[np.ndarray] = []
    points = lattice(first.shape, 4)
    for score, matrix in sorted(found, key=lambda entry: -entry[0]):
        if score <= 0 or len(chosen) == count:
            break
        if all(distances(matrix, other, points).mean() > 3 * factor for other in chosen):
            chosen.append(matrix)
    return chosen


def _spectra(parts: Iterable[np.ndarray], size: list[int]) -> list[np.ndarray]:
    import cv2

    padded, spectra = np.zeros(size, np.float32), []
    for part in parts:
        np.subtract(part, cv2.mean(part)[0], out=padded[: part.shape[0], : part.shape[1]])
        spectra.append(cv2.dft(padded, nonzeroRows=len(part)))
    return spectra


@lru_cache(maxsize=256)
def _shifts(first: int, source: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis, the shift that each FFT bin stands for, and the weight that makes overlaps comparable."""
    centred = (source - first) // 2
    shifts = (np.arange(size) - centred + size // 2) % size - size // 2 + centred
    overlap = np.minimum(first + shifts, source) - np.maximum(shifts, 0)
    enough = overlap >= _LEAST_OVERLAP * min(first, source)
    likelihood = 1 / (1 + np.square(2.5 * (shifts - centred) / max(first, source)))  # cameras aim at one scene
    return shifts, (enough * likelihood / np.sqrt(np.maximum(overlap, 1))).astype(np.float32)
