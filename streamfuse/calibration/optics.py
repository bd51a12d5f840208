"""Estimate a source's lens distortion, its parallax and the rectification, from several moments."""

from dataclasses import replace

import numpy as np

from ..registration.epipolar import Survey, survey
from ..registration.estimate import Pair
from ..registration.homography import stretch
from ..registration.lens import StereoGeometry
from ..registration.pyramid import ImagePyramid
from ..registration.rig import Optics

_ALIKE = 0.5  # the share of blocks that match in pictures of one kind


def find_optics(
    pictures: list[tuple[ImagePyramid, ImagePyramid]], matrix: np.ndarray | None, mode: str | None
) -> tuple[np.ndarray | None, Optics]:
    """The optics, and the homography that goes with them. `matrix` is the one found without, if any.

    Without a `mode`, the pictures show whether they are of a focus rig or a thermal one.
    """
    plain = stretch(*(picture.shape for picture in pictures[0]))
    fits = []
    surveys = []
    if mode in (None, "focus"):
        start = plain if matrix is None else matrix
        surveys = [found for moment in pictures if (found := survey(*moment, start, trusted=matrix is not None))]
        # One moment is enough: the near object may only pass through.
        if apart := [found for found in surveys if found.parallax]:
            best = max(apart, key=lambda found: sum(other.support(_geometry(found)) for other in apart))
            return best.matrix, Optics(best.distortion, True, _covering(_geometry(best), apart))
        fits = [(found.matrix, found.distortion) for found in surveys if found.matched > _ALIKE]
    moved = matrix is not None and not np.allclose(matrix, plain)
    if matrix is not None and moved and not fits and mode in (None, "thermal"):
        fits = [Pair(*moment, False).fit_lens(matrix, 0.0) for moment in pictures]
    bent = sorted((fit for fit in fits if fit[1]), key=lambda fit: fit[1])
    if 2 * len(bent) <= len(fits):
        return matrix, Optics()
    matrix, distortion = bent[len(bent) // 2]
    return matrix, Optics(distortion)


def _geometry(found: Survey) -> StereoGeometry:
    assert found.geometry is not None
    return found.geometry


def _covering(geometry: StereoGeometry, surveys: list[Survey]) -> StereoGeometry:
    """The geometry with the disparities of every moment."""
    seen = np.concatenate([found.disparities(geometry) for found in surveys])
    if not seen.size:
        return geometry
    low, high = np.percentile(seen, (0.5, 99.5)).tolist()
    return replace(geometry, disparities=(min(low, geometry.disparities[0]), max(high, geometry.disparities[1])))
