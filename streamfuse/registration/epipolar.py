"""Fit the geometry of two cameras to matched points, and find out whether they show parallax.

However far a point is, it lies in the same row of both rectified pictures. So lens distortion and rectification can
be fitted from any scene, with no chessboard, and they hold for as long as the cameras stay as they are.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..frame import Shape
from .blocks import BLOCK, Correspondences, band_pass, in_place, match_blocks
from .estimate import FAR, NEAR, search
from .homography import corners, fault_of, scaling, within, zoom
from .lens import (
    MAX_DISTORTION,
    MIN_DISTORTION,
    Rectifier,
    StereoGeometry,
    fault_of_geometry,
    grid,
    half_diagonal,
    normalised,
    pixel_matrix,
    source_places,
    transformed,
    undistort,
)
from .pyramid import ImagePyramid

_SIDE = 190  # the geometric mean of the sides at which blocks are first matched
_REACH = 0.25  # of the longer side
_MIN_POINTS = 16
_WELL_MATCHED = 0.2  # of the textured blocks
# Pixels of the matched level.
_NOISE = 0.12  # no block is placed better
_SAME_ROW = 0.4
_MIN_OFFSET = 0.8  # from a plane
_FULL_OFFSET = 3.0  # past that
_MIN_PARALLAX = 20.0  # the sum of the blocks' offsets
_SEARCHED = 0.16  # the disparity to each side of the middle one that dense matching covers well, in half diagonals
_DIRECTIONS = np.radians(np.arange(-45, 135, 5))
_MIN_ALONG = 0.7  # of the blocks off the plane
_MIN_DISTORTION_WORTH = 0.012
_SETTLED_DISTORTION = 0.002
_SPREADS = np.array([0.02, 0.01, 0.01, 0.1, 1, 1, 1, 0.1, 0.1])  # how far from 0 each term of a `_Fit` is expected


@dataclass(frozen=True, eq=False)
class Survey:
    """What two pictures tell of their cameras."""

    parallax: bool
    """Whether parts of the scene lie off the one plane that suits the rest."""
    matrix: np.ndarray
    distortion: float
    """The homography of that plane, and the source's distortion against the first where that is worth correcting."""
    geometry: StereoGeometry | None
    matched: float
    """The share of the blocks with detail that were found in the source."""
    points: Correspondences

    def disparities(self, geometry: StereoGeometry) -> np.ndarray:
        """Of those of these pictures' points that a geometry puts in one row."""
        offsets = geometry.source.forward(self.points.source) - geometry.first.forward(self.points.first)
        pixel = _factor(geometry.first.shape) / half_diagonal(geometry.first.shape)
        return offsets[np.abs(offsets[:, 1]) < _SAME_ROW * pixel, 0]

    def support(self, geometry: StereoGeometry) -> int:
        """The number of these pictures' points that dense matching would find under a geometry."""
        return int(np.count_nonzero(np.abs(self.disparities(geometry) - geometry.middle) < _SEARCHED))


def agree(first: ImagePyramid, source: ImagePyramid, matrix: np.ndarray) -> bool:
    """A quick test of whether a homography suits every part of the pictures, so that a survey would add nothing."""
    factor = _factor(first.shape)
    return min(first.shape) // factor < 2 * BLOCK or in_place(*_bands(first, source, matrix, factor))


def survey(
    first: ImagePyramid,
    source: ImagePyramid,
    start: np.ndarray,
    *,
    trusted: bool = False,
    thorough: bool = False,
    rounds: int = 3,
) -> Survey | None:
    """Match and fit. None if the pictures share too little.

    Other zooms and turns than the homography `start` has are tried unless it is `trusted`. The geometry is fitted
    if there is parallax, or if `thorough`.
    """
    factor = _factor(first.shape)
    if min(first.shape) // factor < 2 * BLOCK:
        return None
    points = _warped_matches(first, source, start, factor)
    for poses in () if trusted else (NEAR, FAR):
        if len(points) >= _WELL_MATCHED * points.textured:
            break
        guesses = [_warped_matches(first, source, guess, factor) for guess in search(first, source, poses, 1)]
        points = max([points, *guesses], key=len)
    if len(points) < _MIN_POINTS:
        return None
    pixel = factor / half_diagonal(first.shape)
    fit = _Fit(points, first.shape, source.shape, pixel)
    matrix, distortion, offsets = fit.plane()
    if fault_of(matrix, first.shape, source.shape):
        matrix = start
    found = Survey(False, matrix, distortion, None, len(points) / points.textured, points)
    excess = fit.excess(offsets)
    if excess.sum() < _MIN_PARALLAX and not thorough:
        # Blocks understate a large shift, so a lens is measured again through its first estimate.
        if distortion and abs(distortion - source.distortion) > _SETTLED_DISTORTION and rounds > 1:
            return survey(first, source.with_distortion(distortion), matrix, trusted=True, rounds=rounds - 1) or found
        return found
    terms = fit.refine(fit.start(fit.direction(offsets[excess > 0])))
    inliers = fit.inliers(terms)
    # Defocus moves edges too, but every way. Parallax moves them all along the baseline.
    parallax = excess[inliers].sum() >= _MIN_PARALLAX and inliers[excess > 0].mean() >= _MIN_ALONG
    if not (parallax or thorough) or inliers.sum() < _MIN_POINTS:
        return found
    geometry = fit.geometry(terms)
    if fault_of_geometry(geometry):
        return found
    if factor > 1:
        finer = _rectified_matches(first, source, geometry, factor // 2)
        if len(finer) >= len(points) / 2:
            fit = _Fit(finer, first.shape, source.shape, pixel * (factor // 2) / factor)
            # The finer blocks may all miss a small near object, which the disparities must still cover.
            better = replace(fit.geometry(fit.refine(terms, (5, 4, 3, 3))), disparities=geometry.disparities)
            geometry = geometry if fault_of_geometry(better) else better
    return replace(found, parallax=bool(parallax), geometry=geometry)


def _factor(shape: Shape) -> int:
    return max(1, round(np.sqrt(np.prod(shape)) / _SIDE + 0.25))


def _bands(first: ImagePyramid, source: ImagePyramid, matrix: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    ours = first.level(factor)
    return band_pass(ours), band_pass(source.seen(matrix @ scaling(factor, factor), ours.shape))


def _warped_matches(first: ImagePyramid, source: ImagePyramid, matrix: np.ndarray, factor: int) -> Correspondences:
    ours, theirs = _bands(first, source, matrix, factor)
    enlarge = scaling(factor, factor)
    reach = round(_REACH * max(ours.shape))
    points = match_blocks(ours, theirs, np.ones(ours.shape, bool), (reach, reach)).mapped(
        lambda at: transformed(enlarge, at),
        lambda at: source_places(at, matrix @ enlarge, source.distortion, source.shape),
    )
    return points.only(within(points.source, source.shape, BLOCK / 2 * factor * zoom(matrix, first.shape)))


def _rectified_matches(
    first: ImagePyramid, source: ImagePyramid, geometry: StereoGeometry, factor: int
) -> Correspondences:
    """Match along the rows of the rectified pictures, where a finer level costs little."""
    import cv2

    step = factor / half_diagonal(first.shape)
    outline = geometry.first.forward(corners(first.shape))
    origin = outline.min(axis=0)
    columns, rows = np.minimum((outline.max(axis=0) - origin) / step, 2 / step).astype(int)
    low, high = geometry.disparities
    bands = []
    insides = []
    ways_back = []
    for picture, rectifier, shift in (first, geometry.first, 0.0), (source, geometry.source, geometry.middle):

        def back(at: np.ndarray, rectifier: Rectifier = rectifier, shift: float = shift) -> np.ndarray:
            return rectifier.backward(origin + np.array([shift, 0]) + at * step)

        own = max(1, round(factor * half_diagonal(picture.shape) / half_diagonal(first.shape)))
        places = back(grid(rows, columns))
        reduced = ((places + 0.5) / own - 0.5).astype(np.float32)
        bands.append(
            band_pass(cv2.remap(picture.level(own), reduced, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE))
        )
        insides.append(within(places.reshape(-1, 2), picture.shape).reshape(rows, columns))
        ways_back.append(back)
    reach = 2, round((high - low) / 2 / step) + 4
    points = match_blocks(bands[0], bands[1], insides[0], reach, stride=BLOCK * 3 // 4).mapped(*ways_back)
    turn = geometry.first.homography[:2, :2]
    points = replace(points, covariance=turn.T @ points.covariance @ turn)
    return points.only(within(points.source, source.shape, BLOCK / 2 * own))


def _turn(angle: float) -> np.ndarray:
    """Takes the direction `angle` to that of the rows."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def _robust_fit(
    residuals: Callable[[np.ndarray], np.ndarray], terms: np.ndarray, spreads: np.ndarray, scales: Iterable[float]
) -> np.ndarray:
    """Gauss-Newton steps under Cauchy's loss, one for each of `scales`.

    `residuals` gives (points, components) in standard deviations. `spreads` say how far from 0 each term is expected.
    """
    for scale in scales:
        errors = residuals(terms)
        nudged = np.stack([residuals(terms + nudge) for nudge in 1e-6 * np.eye(len(terms))], axis=-1)
        jacobian = ((nudged - errors[..., None]) / 1e-6).reshape(-1, len(terms))
        weights = np.repeat(1 / (1 + np.square(errors / scale).sum(axis=1)) ** 2, errors.shape[1])
        weighted = jacobian.T * weights
        normal = weighted @ jacobian + np.diag(spreads**-2.0)
        terms = terms - np.linalg.solve(normal, weighted @ errors.ravel() + terms / spreads**2)
    return terms


class _Fit:
    """Fits in normalised coordinates, of which `pixel` is one pixel of the matched level.

    The nine terms of a geometry are the direction of the baseline, the first camera's keystone, both distortions,
    and the source's zoom, turn, shift across the rows and two keystones.
    """

    def __init__(self, points: Correspondences, first: Shape, source: Shape, pixel: float) -> None:
        self._shapes = first, source
        self._pixel = pixel
        self._first = normalised(points.first, first)
        self._source = normalised(points.source, source)
        self._covariance = (points.covariance + _NOISE**2 * np.eye(2)) * pixel**2
        self._whitening = np.linalg.inv(np.linalg.cholesky(self._covariance))

    def plane(self) -> tuple[np.ndarray, float, np.ndarray]:
        """The homography and distortion that suit the most points, and each point's offset from them in pixels."""
        import cv2

        def homography(terms: np.ndarray) -> np.ndarray:
            return (np.eye(3) + np.append(terms[:8], 0).reshape(3, 3)) @ rough

        def offsets(terms: np.ndarray) -> np.ndarray:
            return transformed(homography(terms), undistort(self._source, terms[8])) - self._first

        def residuals(terms: np.ndarray) -> np.ndarray:
            return (self._whitening @ offsets(terms)[..., None])[..., 0]

        rough = cv2.findHomography(self._source, self._first, cv2.RANSAC, self._pixel)[0]
        if rough is None:
            rough = np.eye(3)
        terms = _robust_fit(residuals, np.zeros(9), np.array([1.0] * 8 + [0.05]), (8, 6, 4, 3, 3))
        left = offsets(terms) / self._pixel
        if not (abs(terms[8]) > _MIN_DISTORTION_WORTH and MIN_DISTORTION < terms[8] < MAX_DISTORTION):
            terms = _robust_fit(residuals, terms, np.array([1.0] * 8 + [1e-6]), (4, 3)) * (np.arange(9) < 8)
        first, source = map(pixel_matrix, self._shapes)
        matrix = source @ np.linalg.pinv(homography(terms)) @ np.linalg.inv(first)
        return matrix / matrix[2, 2], float(terms[8]), left

    def excess(self, offsets: np.ndarray) -> np.ndarray:
        """How far each point is surely off the plane, in pixels, up to a limit that keeps false matches small."""
        deviations = np.linalg.norm((self._whitening @ offsets[..., None])[..., 0], axis=1) * self._pixel
        return np.clip(np.hypot(*offsets.T) - _MIN_OFFSET, 0, _FULL_OFFSET) * (deviations > 4)

    def direction(self, offsets: np.ndarray) -> float:
        """The baseline's direction: that along which the most offsets lie. Rigs are mostly level or upright."""
        across = np.abs(offsets @ np.array([-np.sin(_DIRECTIONS), np.cos(_DIRECTIONS)]))
        slack = 0.3 + 0.05 * np.hypot(offsets[:, :1], offsets[:, 1:])
        votes = (1 / (1 + np.square(across / slack))).sum(axis=0)
        return float(_DIRECTIONS[np.argmax(votes + 0.5 * np.cos(4 * _DIRECTIONS) + 0.1 * np.cos(2 * _DIRECTIONS))])

    def start(self, direction: float) -> np.ndarray:
        """Terms with no distortion or keystone, from the rows of the points alone."""
        turn = _turn(direction)[:2, :2]
        rows = self._first @ turn[1]
        basis = np.column_stack([self._source @ turn.T, np.ones(len(rows))])
        weights = np.ones(len(rows))
        for scale in (16, 8, 4, 2, 1):
            solution = np.linalg.lstsq(basis * weights[:, None], rows * weights, rcond=None)[0]
            weights = 1 / (1 + np.square((basis @ solution - rows) / (scale * self._pixel)))
        sine, cosine, shift = solution
        return np.array(
            [direction, 0, 0, 0, np.log(np.hypot(sine, cosine) + 1e-6), np.arctan2(sine, cosine), shift, 0, 0]
        )

    def refine(self, terms: np.ndarray, scales: Iterable[float] = (12, 8, 5, 4, 3, 3)) -> np.ndarray:
        # A flat scene leaves the direction open, and then it stays where it starts.
        origin = terms[0] * np.eye(len(terms))[0]
        change = _robust_fit(lambda change: self._misfit(origin + change)[:, None], terms - origin, _SPREADS, scales)
        return origin + change

    def inliers(self, terms: np.ndarray) -> np.ndarray:
        return np.abs(self._misfit(terms)) < 3

    def geometry(self, terms: np.ndarray) -> StereoGeometry:
        first, source = self._rectified(terms)
        disparities = np.sort((source - first)[self.inliers(terms), 0])
        stray = min(2, len(disparities) // 8)  # false matches that happen to lie in the right row
        span = (float(disparities[stray]), float(disparities[-1 - stray])) if len(disparities) else (0.0, 0.0)
        rectifiers = [Rectifier(shape, *camera) for shape, camera in zip(self._shapes, _cameras(terms), strict=True)]
        return StereoGeometry(rectifiers[0], rectifiers[1], span)

    def _rectified(self, terms: np.ndarray) -> list[np.ndarray]:
        both = zip((self._first, self._source), _cameras(terms), strict=True)
        return [transformed(matrix, undistort(points, distortion)) for points, (distortion, matrix) in both]

    def _misfit(self, terms: np.ndarray) -> np.ndarray:
        """How far apart each point's two rows are, in standard deviations."""
        first, source = self._rectified(terms)
        across = _turn(terms[0])[1, :2]
        return (source - first)[:, 1] / np.sqrt(self._covariance @ across @ across)


def _cameras(terms: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The distortion and homography of each camera."""
    direction, keystone, first, source, zoom, turn, shift, along, across = terms
    cosine, sine = np.exp(zoom) * np.cos(turn), np.exp(zoom) * np.sin(turn)
    ours = np.array([[1, 0, 0], [0, 1, 0], [keystone, 0, 1]])
    theirs = np.array([[cosine, -sine, 0], [sine, cosine, shift], [along, across, 1]])
    return [
        (float(min(max(distortion, MIN_DISTORTION), MAX_DISTORTION)), matrix @ _turn(direction))
        for distortion, matrix in ((first, ours), (source, theirs))
    ]
