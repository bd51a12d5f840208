"""Find how late a source runs, from where and when things move in it and in another."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..registration.homography import scaling
from .footage import Footage

_SPAN = 0.1  # seconds over which change is measured: a slow sensor may repeat its frames for that long
_NOISE = 0.03  # of a picture's contrast: smaller changes are noise, or a codec's key frames
_MIN_OVERLAP = 0.4  # of the shorter source
_MIN_STEPS = 4
_MIN_SCORE = 0.2
_TIE = 0.95


@dataclass(frozen=True)
class Lag:
    seconds: float
    """To add to the source's times."""
    score: float
    """The correlation of the two sources' motion, up to 1."""
    sure: bool


class Motion:
    """Maps of change in two sources, at even steps of time."""

    def __init__(self, first: Footage, source: Footage) -> None:
        self._first = first
        self._source = source
        self._step = min(first.period, source.period)
        span = max(first.period, source.period, _SPAN)
        self._ours, self._theirs = (_changes(footage, self._step, span) for footage in (first, source))

    def rough_lags(self, count: int) -> list[Lag]:
        """The likeliest lags by the amount of motion alone, for which no transform is needed."""
        return self._lags(*(maps.mean(axis=(1, 2))[:, None] for maps in (self._ours, self._theirs)))[:count]

    def lag(self, matrix: np.ndarray) -> Lag:
        """The lag at which the same places move, if `matrix` leads from the first source to the other."""
        ours, theirs = self._ours, self._theirs
        enlarge, reduce = (scaling(each.factor, each.factor) for each in (self._first, self._source))
        small = np.linalg.solve(reduce, matrix @ enlarge)

        def placed(plane: np.ndarray) -> np.ndarray:
            return cv2.warpPerspective(plane, small, ours.shape[:0:-1], flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)

        seen = placed(np.ones(theirs.shape[1:], np.float32)) > 0.99
        lags = self._lags(ours[:, seen], np.array([placed(plane)[seen] for plane in theirs]))
        return lags[0] if lags else Lag(0.0, 0.0, False)

    def _lags(self, ours: np.ndarray, theirs: np.ndarray) -> list[Lag]:
        """The peaks of the correlation between two (steps, places) arrays, the highest first."""
        shorter = min(len(ours), len(theirs))
        if shorter < 2 * _MIN_STEPS:
            return []
        ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
        products = ours @ theirs.T
        our_power = np.square(ours).sum(axis=1)
        their_power = np.square(theirs).sum(axis=1)
        minimum = max(round(_MIN_OVERLAP * shorter), _MIN_STEPS)
        shifts = np.arange(minimum - len(theirs), len(ours) - minimum + 1)
        scores, shares = np.zeros((2, len(shifts)))
        for index, shift in enumerate(shifts.tolist()):
            start, stop = max(shift, 0), min(len(ours), len(theirs) + shift)
            power = float(our_power[start:stop].sum()) * float(their_power[start - shift : stop - shift].sum())
            scores[index] = products.trace(-shift) / np.sqrt(power + 1e-9)
            shares[index] = (stop - start) / shorter
        merits = scores * shares**0.25  # a short overlap matches by chance more easily
        inner = scores[1:-1]
        peaks = sorted(1 + np.flatnonzero((inner > scores[:-2]) & (inner >= scores[2:])), key=lambda at: -merits[at])
        rival = merits[peaks[1]] if len(peaks) > 1 else 0.0
        lags = []
        for at in peaks:
            before, top, after = scores[at - 1 : at + 2]
            steps = shifts[at] + (before - after) / (2 * (before - 2 * top + after))
            seconds = float(steps * self._step + self._first.times[0] - self._source.times[0])
            sure = bool(top > _MIN_SCORE and rival < _TIE * merits[at])
            lags.append(Lag(seconds if abs(seconds) > self._step / 2 else 0.0, float(merits[at]), sure))
        return lags


def _changes(footage: Footage, step: float, span: float) -> np.ndarray:
    """(steps, rows, columns): how much each place changes from each step to `span` seconds later."""
    times = footage.times
    pictures = footage.thumbnails.astype(np.float32)
    pictures /= np.median(pictures.std(axis=(1, 2))) + 1

    def shown(moments: np.ndarray) -> np.ndarray:
        place = np.interp(moments, times, np.arange(len(times)))
        index = np.minimum(place.astype(int), len(times) - 2)
        share = (place - index).astype(np.float32)[:, None, None]
        return pictures[index] + share * (pictures[index + 1] - pictures[index])

    starts = np.arange(times[0], times[-1] - span + 1e-6, step)
    change = np.maximum(np.abs(shown(starts + span) - shown(starts)) - _NOISE, 0)
    return change / (1 + 4 * change)  # what stands out to one camera may be faint to the other
