"""Turn what each tile wants into a change of the transform."""

import numpy as np

from ...frame import Shape

_LONGEST_STEP = 1.5  # pixels of the level: a tile says nothing about what lies further

# The ways in which a transform can change: shifts, zoom, turn, then aspect, shear and the two tilts.
_CHANGES = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, 0]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 1, 0]],
    ],
    float,
)
SIMILARITY, PERSPECTIVE = 4, 8
"""How many of those ways a fit may use."""


def newton_step(
    centres: np.ndarray, slopes: np.ndarray, bends: np.ndarray, shape: Shape, factor: int, freedom: int
) -> np.ndarray:
    """The matrix to apply before a transform, for one robust step up the sum of the tiles' scores.

    `centres` are (tiles, 2) points of a picture of `shape`. `slopes` (tiles, 2) and `bends` (tiles, 2, 2) are each
    score's gradient and downward curvature, against shifts in pixels of the picture reduced by `factor`.
    """
    firmness = np.trace(bends, axis1=1, axis2=2)
    if not firmness.any():
        return np.eye(3)
    # Tiles that want to go much further than most show something else: a near or a moving object.
    wishes = np.hypot(*slopes.T) / (firmness + 1e-6)
    order = np.argsort(wishes)
    usual = wishes[order[np.searchsorted(np.cumsum(firmness[order]), firmness.sum() / 2)]]
    weights = 1 / (1 + np.square(wishes / (2.5 * usual + 0.02)))

    radius = max(shape) / 2
    spread = np.array([[radius, 0, shape[1] / 2], [0, radius, shape[0] / 2], [0, 0, 1]])
    points = np.column_stack([(centres - spread[:2, 2]) / radius, np.ones(len(slopes))])
    moved = (points @ _CHANGES[:freedom].transpose(2, 1, 0).reshape(3, -1)).reshape(-1, 3, freedom)
    motions = moved[:, :2] - points[:, :2, None] * moved[:, 2:]
    weighted = (motions * weights[:, None, None]).reshape(-1, freedom).T
    normal = weighted @ (bends @ motions).reshape(-1, freedom)
    step = np.linalg.solve(normal + 1e-4 * np.trace(normal) * np.eye(freedom), weighted @ slopes.ravel())
    step *= min(1.0, _LONGEST_STEP / (np.abs(motions @ step).max() + 1e-9))
    change = np.eye(3) + np.tensordot(step * factor / radius, _CHANGES[:freedom], 1)
    return spread @ change @ np.linalg.inv(spread)
