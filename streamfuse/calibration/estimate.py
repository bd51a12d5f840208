"""Estimate each source's homography and time offset together, since each is needed to measure the other.

The homography comes from several moments, so that nothing that passes by decides it.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..registration.estimate import Pair
from ..registration.homography import corners, fault_of, project, stretch
from ..registration.matching import Match
from ..registration.pyramid import ImagePyramid
from .footage import Footage
from .time_offset import Lag, Motion

MOMENTS = 5
_ROUGH_LAGS = 2
_CLEAR_GAIN = 1.02  # a steady pan fits a shift as well as a delay: the simpler account stays

_MIN_LIKENESS = 0.6  # differently focused or exposed pictures give more, and light against heat less


@dataclass(frozen=True)
class Finding:
    """None stands for what could not be found."""

    matrix: np.ndarray | None
    offset: float | None


def survey(footage: list[Footage], given: dict[int, np.ndarray], alike: bool | None) -> list[Finding]:
    """A finding for each source, the first included. `given` holds the transforms that are known, by index."""
    findings = [Finding(np.eye(3), 0.0)]
    for index, source in enumerate(footage[1:], 1):
        found = _compare(footage[0], source, given.get(index), alike)
        last = findings[-1]
        if found.matrix is None and index > 1 and last.matrix is not None:
            # The far ends of a focus series or a bracket share little, but neighbours do.
            step = _compare(footage[index - 1], source, None, alike)
            if step.matrix is not None and not fault_of(step.matrix @ last.matrix, footage[0].shape, source.shape):
                offset = found.offset if step.offset is None or last.offset is None else step.offset + last.offset
                found = Finding(step.matrix @ last.matrix, offset)
        findings.append(found)
    return findings


def _compare(first: Footage, source: Footage, matrix: np.ndarray | None, alike: bool | None) -> Finding:
    offset: float | None = 0.0
    if not (first.still or source.still):
        motion = Motion(first, source)
        lag = _lag_without_transform(motion, first, source, alike) if matrix is None else motion.lag(matrix)
        offset = lag.seconds if lag.sure else None
    if matrix is None:
        matrix = find_transform(moments(first, source, offset or 0.0, MOMENTS), alike)
    return Finding(matrix, offset)


def _lag_without_transform(motion: Motion, first: Footage, source: Footage, alike: bool | None) -> Lag:
    """Try the transform that each likely lag leads to. Only a moving rig gives different ones."""
    best = motion.lag(stretch(first.shape, source.shape))
    rough = motion.rough_lags(_ROUGH_LAGS)
    tried: list[float] = []
    for seconds in (0.0, best.seconds, *(lag.seconds for lag in rough)):
        if all(abs(seconds - other) > first.period / 2 for other in tried):
            tried.append(seconds)
            matrix = find_transform(moments(first, source, seconds, 1), alike)
            if matrix is not None and (lag := motion.lag(matrix)).score > _CLEAR_GAIN * best.score:
                best = lag
    return best


def moments(first: Footage, source: Footage, offset: float, count: int) -> list[tuple[ImagePyramid, ImagePyramid]]:
    """Up to `count` pairs of pictures, spread over the time that the sources share."""
    spans = [each.times[[0, -1]] + shift for each, shift in ((first, 0.0), (source, offset)) if not each.still]
    if not spans:
        return [(first.at(0.0), source.at(0.0))]
    start, stop = max(span[0] for span in spans), min(span[1] for span in spans)
    times = start + (stop - start) * (np.arange(count) + 0.5) / count
    if not first.still:
        times = np.unique(first.times[np.abs(first.times[:, None] - times).argmin(axis=0)])
    return [(first.at(time), source.at(time - offset)) for time in times]


def find_transform(pictures: list[tuple[ImagePyramid, ImagePyramid]], alike: bool | None) -> np.ndarray | None:
    """The transform that most moments agree on, or None. Without `alike`, the pictures show whether they are."""
    first, source = (picture.shape for picture in pictures[0])
    plain = stretch(first, source)
    if all(Pair(*moment, True).identical(1) for moment in pictures):
        return plain
    finds: list[tuple[Pair, Match]] = []
    for moment in pictures:
        if found := _estimate(moment, finds[-1][1].matrix if finds else plain, alike):
            finds.append(found)
    if not finds:
        return None
    groups = [[(p, o) for p, o in finds if one.distance(o.matrix) <= pair.tolerance(one)] for pair, one in finds]
    group = max(groups, key=lambda members: sum(match.confidence for _, match in members))
    # A user who calibrates wants even the small moves between unlike pictures, which `auto` leaves.
    moves = [p.differs(o, plain) if p.alike else o.distance(plain) > p.precision(o) for p, o in group]
    if 2 * sum(moves) <= len(moves):
        return plain
    anchors = corners(first) / 2 + np.array(first[::-1]) / 4
    places = np.median([project(pair.refined(match), anchors) for pair, match in group], axis=0)
    matrix = cv2.getPerspectiveTransform(anchors.astype(np.float32), places.astype(np.float32))
    return None if fault_of(matrix, first, source) else matrix


def _estimate(
    moment: tuple[ImagePyramid, ImagePyramid], start: np.ndarray, alike: bool | None
) -> tuple[Pair, Match] | None:
    pair = Pair(*moment, bool(alike))
    found = pair.estimate(start)
    if alike is None and (found is None or _likeness(*moment, found) > _MIN_LIKENESS):
        closer = Pair(*moment, True)
        better = closer.estimate(found.matrix if found else start)
        if better and (found or _likeness(*moment, better) > _MIN_LIKENESS):
            return closer, better
    return (pair, found) if found else None


def _likeness(first: ImagePyramid, source: ImagePyramid, found: Match) -> float:
    """How much of the shared detail runs from dark to bright the same way in both: 1 for all, 0 for half."""
    ours = first.level(found.factor)
    theirs = source.seen(found.matrix @ stretch(ours.shape, first.shape), ours.shape)
    details = []
    for plane in (ours.astype(np.float32), theirs.astype(np.float32)):
        detail = cv2.GaussianBlur(plane, (0, 0), 1.5) - cv2.GaussianBlur(plane, (0, 0), 4)
        details.append(np.tanh(detail / (2 * np.abs(detail).mean() + 1)))
    products = details[0] * details[1]
    return float(products.sum() / (np.abs(products).sum() + 1e-9))
