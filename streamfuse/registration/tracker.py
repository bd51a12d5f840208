"""Keep one source's transform right through a stream, and change it only when a camera has moved."""

import numpy as np

from ..frame import Shape
from .estimate import PLAUSIBLE, STRONG, SURE, Pair
from .homography import fault_of, stretch
from .matching import PERSPECTIVE, Match
from .pyramid import ImagePyramid

CHECK_PERIOD = 0.5
"""Seconds from one cheap check to the next."""
_MAX_PAUSE = 16.0  # seconds between estimates that keep leading nowhere
_MAX_DISAGREEMENT = 0.05  # a bump moves the whole scene, and a passing object only its part


class Tracker:
    """Looks at a pair of pictures now and then. `matrix` is None while the source is only to be stretched.

    It starts from the homography `prior`, if one is known. With `lens_gain`, a source that has to be moved gets its
    lens distortion corrected too, if that raises the match by this share.
    """

    def __init__(self, prior: np.ndarray | None = None, lens_gain: float | None = None) -> None:
        self.matrix = prior
        self.distortion = 0.0
        self._lens_gain = lens_gain
        self.sure = False
        self.looked = False
        self._confidence = 0.0  # at the last check
        self._contrast = 0.0  # at the last estimate
        self._proposal: Match | None = None
        self._pause = CHECK_PERIOD
        self._next_estimate = -np.inf

    def look(self, pair: Pair, clock: float, neighbour: tuple[ImagePyramid, np.ndarray] | None = None) -> None:
        """Check the transform at `clock` seconds, and estimate it anew if it seems wrong.

        `neighbour` is another source with its transform: the way to go if this one shares too little with the first.
        """
        pair = pair.with_distortion(self.distortion)
        opening = not self.looked
        self.looked = True
        plain = stretch(pair.first.shape, pair.source.shape)
        current = plain if self.matrix is None else self.matrix
        now = pair.measure(current)
        dropped = self._confidence > SURE and now.confidence < 0.7 * self._confidence
        self._confidence = now.confidence
        if (self.matrix is None and pair.identical(now.factor)) or (not dropped and self._holds(pair, now)):
            self.sure, self._proposal, self._pause = True, None, max(self._pause / 2, CHECK_PERIOD)
            return
        contrast = min(
            float(picture.level(min(now.factor, *picture.shape)).std()) for picture in (pair.first, pair.source)
        )
        event = dropped or contrast > 2 * self._contrast  # a bump, or the light came on
        if clock < self._next_estimate and not event:
            return
        self._contrast = contrast

        proposal = self._proposal
        self._proposal = None
        found = pair.estimate(
            proposal.matrix if proposal else current, trusted=bool(proposal) or (self.sure and not event)
        )
        if event:
            self._pause = CHECK_PERIOD
        self._pause = min(2 * self._pause, _MAX_PAUSE)
        self._next_estimate = clock + self._pause - CHECK_PERIOD / 2
        if found is None:
            if neighbour and not self.sure:
                self._follow(Pair(neighbour[0], pair.source, pair.alike), neighbour[1], pair.first.shape)
            return
        if not pair.differs(found, current):
            self.sure = self.sure or not pair.doubts(found, current)
        elif self.sure and now.confidence > PLAUSIBLE and pair.disagreement(found, current) > _MAX_DISAGREEMENT:
            return
        elif opening or (proposal and found.distance(proposal.matrix) < 2 * pair.precision(found)):
            self.matrix = pair.refined(found) if self.distortion or pair.differs(found, plain) else None
            if self.matrix is not None and self._lens_gain is not None:
                self.matrix, self.distortion = pair.fit_lens(self.matrix, self._lens_gain)
            self.sure = True
            self._pause = CHECK_PERIOD
            self._next_estimate = clock
        else:
            self._proposal = found
            if not proposal:  # a second look must find the same
                self._next_estimate = clock

    def adopt(self, matrix: np.ndarray, distortion: float) -> None:
        """Take a homography and a distortion that were found in another way."""
        self.matrix = matrix
        self.distortion = distortion
        self.sure = True
        self._proposal = None
        self._confidence = 0.0

    def _follow(self, pair: Pair, to_neighbour: np.ndarray, first: Shape) -> None:
        plain = stretch(first, pair.source.shape)
        unmoved = plain @ np.linalg.inv(to_neighbour)
        found = pair.estimate(stretch(pair.first.shape, pair.source.shape))
        if found and not fault_of(matrix := pair.refined(found) @ to_neighbour, first, pair.source.shape):
            self.sure = True
            self.matrix = matrix / matrix[2, 2] if pair.differs(found, unmoved) else None

    def _holds(self, pair: Pair, now: Match) -> bool:
        """Whether the pictures match where they are, with no pull elsewhere."""
        if self._proposal or now.confidence < (PLAUSIBLE if self.sure else STRONG):
            return False
        return now.distance(now.improved(PERSPECTIVE)) < pair.precision(now)
