"""The last tenth of a pixel, from the grey levels of two pictures that differ only in focus and exposure."""

import numpy as np

from .fit import PERSPECTIVE, SIMILARITY, newton_step
from .geometry import distances, lattice
from .picture import Picture
from .tiles import Tiling

_BLURS = (1.0, 1.7, 3.0)  # sigmas, in pixels of the level
_MOST_STEPS = 4


def polish(first: Picture, source: Picture, matrix: np.ndarray, factor: int) -> np.ndarray:
    """Refine a transform that is right within a pixel of the level (Lucas and Kanade, 1981).

    In each tile the pictures' difference is fitted by a shift and by differently blurred copies of their mean.
    The copies take up the tile's own difference in brightness and focus, which would otherwise pass for a shift.
    """
    import cv2

    ours = first.level(factor).astype(np.float32) / 256
    tiling = Tiling(first.shape, factor)
    freedom = PERSPECTIVE if matrix[2, :2].any() else SIMILARITY
    for _ in range(_MOST_STEPS):
        theirs = source.seen(matrix @ tiling.enlarge, ours.shape).astype(np.float32) / 256
        # Equal contrast, or the mean would be mostly one picture, and the steps too short.
        theirs *= np.float32((ours.std() + 1e-3) / (theirs.std() + 1e-3))
        means = [cv2.GaussianBlur((ours + theirs) / 2, (0, 0), sigma) for sigma in _BLURS]
        down, across = np.gradient(means[0])
        details = means[0] - means[1], means[1] - means[2], means[2]
        layers = [*details, across, down, cv2.GaussianBlur(ours - theirs, (0, 0), _BLURS[0])]
        values = np.stack([tiling.cut(layer) for layer in layers], axis=1)
        values -= values.mean(axis=2, keepdims=True)
        moments = (values @ values.transpose(0, 2, 1)).astype(float) + 1e-2 * np.eye(len(layers))
        # What is left of the gradients and the difference once the blurred copies have explained what they can.
        rest = moments[:, 3:, 3:] - moments[:, 3:, :3] @ np.linalg.solve(moments[:, :3, :3], moments[:, :3, 3:])
        bends, slopes = rest[:, :2, :2], rest[:, :2, 2]
        misfit = rest[:, 2, 2] - (slopes * np.linalg.solve(bends, slopes[..., None])[..., 0]).sum(axis=1)
        weights = tiling.seen(matrix, source.shape) / (np.abs(misfit) + 0.05 * tiling.side**2)
        slopes, bends = slopes * weights[:, None], bends * weights[:, None, None]
        better = matrix @ newton_step(tiling.centres, slopes, bends, first.shape, factor, freedom)
        matrix, step = better / better[2, 2], distances(matrix, better, lattice(first.shape, 4)).max()
        if step < 0.01 * factor:
            break
    return matrix
