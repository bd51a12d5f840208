"""Rough transforms from an exhaustive search: every shift at once by FFT, for each zoom and turn in a list."""

from collections.abc import Iterable

import numpy as np

from .geometry import distances, lattice, scaling
from .picture import Picture, orientations

_SIDE = 112  # the geometric mean of the thumbnail's sides
_ZOOM_STEP, _TURN_STEP = 1.04, np.radians(3)
_LEAST_OVERLAP = 0.5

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
    factor = max(1, round(np.sqrt(np.prod(first.shape)) / _SIDE))
    field = first.field(factor)
    shape = np.array(field.shape[1:])
    if shape.min() < 8:
        return []
    size = -(-shape * 3 // 64) * 32  # room for shifts of a quarter each way
    reference = np.conj(_spectrum(field, size)) * _high_pass(size)
    even = factor * np.sqrt(np.prod(source.shape) / np.prod(first.shape))
    found = []
    for zoom, turn in poses:
        scale, angle = even * _ZOOM_STEP**zoom, _TURN_STEP * turn
        extent = np.clip(np.array(source.shape) // scale, 1, size).astype(int)
        matrix = np.eye(3)
        matrix[:2, :2] = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        matrix[:2, 2] = (np.array(source.shape[::-1]) - 1) / 2 - matrix[:2, :2] @ (extent[::-1] - 1) / 2
        spectrum = _spectrum(orientations(source.seen(matrix, tuple(extent))), size)
        (rows, row_weights), (columns, column_weights) = map(_shifts, shape, extent, size)
        scores = np.fft.ifft2(spectrum * reference).real * row_weights[:, None] * column_weights
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        matrix[:2, 2] += matrix[:2, :2] @ (columns[column], rows[row])
        found.append((scores[row, column], matrix @ np.linalg.inv(scaling(factor, factor))))

    chosen: list[np.ndarray] = []
    points = lattice(first.shape, 4)
    for score, matrix in sorted(found, key=lambda entry: -entry[0]):
        if score <= 0 or len(chosen) == count:
            break
        if all(distances(matrix, other, points).mean() > 3 * factor for other in chosen):
            chosen.append(matrix)
    return chosen


def _spectrum(field: np.ndarray, size: np.ndarray) -> np.ndarray:
    values = field[0] + np.complex64(1j) * field[1]
    return np.fft.fft2(values - values.mean(), tuple(size))


def _high_pass(size: np.ndarray) -> np.ndarray:
    """Broad areas of one direction, such as a horizon or a fence, match anywhere."""
    frequency = np.hypot(np.fft.fftfreq(size[0])[:, None], np.fft.fftfreq(size[1]))
    return (1 - np.exp(-np.square(frequency / 0.06))).astype(np.float32)


def _shifts(first: int, source: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis, the shift that each FFT bin stands for, and the weight that makes overlaps comparable."""
    centred = (source - first) // 2
    shifts = (np.arange(size) - centred + size // 2) % size - size // 2 + centred
    overlap = np.minimum(first + shifts, source) - np.maximum(shifts, 0)
    enough = overlap >= _LEAST_OVERLAP * min(first, source)
    return shifts, (enough / np.sqrt(np.maximum(overlap, 1))).astype(np.float32)
