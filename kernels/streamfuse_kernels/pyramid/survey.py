"""Judge the whole scene from a grid of cells: whether it is a new one, and what counts as warm in it."""

from math import isqrt

import numpy as np

from ..tasks import part
from .layout import Level, place
from .rule import AGE, COOL, FIRST, RAMP, SECOND

_SAMPLES = 2048
_LEVELS = 256
_CUT = 20.0  # mean change of a source, in grey levels, from which it shows another scene
_USUAL, _HOT = 0.5, 0.99  # quantiles
_LEAST_CONTRAST = 28.0  # grey levels between the two: in a scene with less, nothing counts as fully warm
_FOLLOW = 0.1  # of the way to the scene's idea of warm, each frame


def new_notes(levels: np.ndarray) -> tuple[int, np.ndarray]:
    """The step of the grid, and rows for the earlier samples of both planes and for a histogram."""
    rows, columns = levels[0, :2].tolist()
    step = max(isqrt(rows * columns // _SAMPLES), 1)
    return step, np.zeros((3, max(-(-rows // step) * -(-columns // step), _LEVELS)), np.float32)


@part
def _quantile(counts: np.ndarray, rank: float) -> float:
    for level in range(_LEVELS):
        if rank < counts[level]:
            return level + rank / counts[level]
        rank -= counts[level]
    return 0.0


@part
def survey(
    maps: np.ndarray, fine: Level, coarse: Level, step: int, white: float, notes: np.ndarray, scene: np.ndarray
) -> None:
    """Bring `scene` up to date from levels 0 and 1."""
    counts, samples, counted, first_change, second_change = notes[2], 0, 0, 0.0, 0.0
    for level in range(_LEVELS):
        counts[level] = 0
    for row in range(0, fine[0], step):
        firsts, seconds = place(coarse, FIRST, row >> 1), place(coarse, SECOND, row >> 1)
        warm = place(fine, SECOND, row)
        for column in range(0, fine[1], step):
            first, second = maps[firsts + (column >> 1)], maps[seconds + (column >> 1)]
            first_change += abs(first - notes[0, samples])
            second_change += abs(second - notes[1, samples])
            notes[0, samples], notes[1, samples] = first, second
            samples += 1
            # Outside its view a source equals the one that stands in for it, and a fire must not make people cool.
            if first != second and maps[warm + column] < white - 1:
                counts[int(maps[warm + column])] += 1
                counted += 1
    scene[AGE] = 1 if max(first_change, second_change) > _CUT * samples else scene[AGE] % 2**20 + 1
    usual = _quantile(counts, _USUAL * counted)
    ramp = max(_quantile(counts, _HOT * counted) - usual, _LEAST_CONTRAST) / 2
    follow = _FOLLOW if scene[AGE] > 1 else 1.0
    scene[COOL] += follow * (usual + ramp - scene[COOL])
    scene[RAMP] += follow * (ramp - scene[RAMP])
