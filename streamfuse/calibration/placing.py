"""Find one transform for a pair of sources from several moments, so that nothing that passes by decides it."""

import cv2
import numpy as np

from ..prepare.align.estimate import Pair
from ..prepare.align.geometry import corners, fault_of, project, stretch
from ..prepare.align.picture import Picture
from ..prepare.align.tiles import Match
from .footage import Footage

_LEAST_LIKENESS = 0.6  # differently focused or exposed pictures give more, and light against heat less


def moments(first: Footage, source: Footage, offset: float, count: int) -> list[tuple[Picture, Picture]]:
    """Up to `count` pairs of pictures, spread over the time that the sources share."""
    spans = [each.times[[0, -1]] + shift for each, shift in ((first, 0.0), (source, offset)) if not each.still]
    if not spans:
        return [(first.at(0.0), source.at(0.0))]
    start, stop = max(span[0] for span in spans), min(span[1] for span in spans)
    times = start + (stop - start) * (np.arange(count) + 0.5) / count
    if not first.still:
        times = np.unique(first.times[np.abs(first.times[:, None] - times).argmin(axis=0)])
    return [(first.at(time), source.at(time - offset)) for time in times]


def find_transform(pictures: list[tuple[Picture, Picture]], alike: bool | None) -> np.ndarray | None:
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
    places = np.median([project(pair.polished(match), anchors) for pair, match in group], axis=0)
    matrix = cv2.getPerspectiveTransform(anchors.astype(np.float32), places.astype(np.float32))
    return None if fault_of(matrix, first, source) else matrix


def _estimate(moment: tuple[Picture, Picture], start: np.ndarray, alike: bool | None) -> tuple[Pair, Match] | None:
    pair = Pair(*moment, bool(alike))
    found = pair.estimate(start)
    if alike is None and (found is None or _likeness(*moment, found) > _LEAST_LIKENESS):
        closer = Pair(*moment, True)
        better = closer.estimate(found.matrix if found else start)
        if better and (found or _likeness(*moment, better) > _LEAST_LIKENESS):
            return closer, better
    return (pair, found) if found else None


def _likeness(first: Picture, source: Picture, found: Match) -> float:
    """How much of the shared detail runs from dark to bright the same way in both: 1 for all, 0 for half."""
    ours = first.level(found.factor)
    theirs = source.seen(found.matrix @ stretch(ours.shape, first.shape), ours.shape)
    details = []
    for plane in (ours.astype(np.float32), theirs.astype(np.float32)):
        detail = cv2.GaussianBlur(plane, (0, 0), 1.5) - cv2.GaussianBlur(plane, (0, 0), 4)
        details.append(np.tanh(detail / (2 * np.abs(detail).mean() + 1)))
    products = details[0] * details[1]
    return float(products.sum() / (np.abs(products).sum() + 1e-9))
