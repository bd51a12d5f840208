"""The hybrid shock filter made incremental, in one pass over a plane.

Each stage runs a little behind the one before, in rings of rows that stay in the cache.
"""

import numpy as np

from ..jit import kernel
from .blocks import BLOCK, Expectation, decide, measure
from .rows import Strength, first_step, mix, second_step, spread


@kernel
def advance(
    plane: np.ndarray,
    noise: Expectation,
    strength: Strength,
    floors: np.ndarray,
    state: tuple[np.ndarray, np.ndarray],
    next_state: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write rows `start` to `stop` of `out` and of `next_state`, which may be `state` if these are all the rows.

    A state is the carried picture and the gains. `scratch` is (threads, RING_ROWS, like the picture) and
    (threads, MAP_ROWS, like the gains).
    """
    (carried, errors), (next_carried, gains), (height, columns) = state, next_state, plane.shape
    band = start * len(scratch[0]) // height
    rows, maps, top = scratch[0][band], scratch[1][band], max(start - 2, 0)
    measured = max(top // BLOCK - 1, 0)
    for lead in range(top, stop + 2):
        if lead < height:
            if lead == top or lead % BLOCK == 0:
                while measured < min(lead // BLOCK + 2, len(gains)):
                    measure(plane, carried, measured, maps)
                    measured += 1
                # Two bands may both write the gains at their border, and write the same.
                decide(maps, lead // BLOCK, columns, noise, floors, errors, gains)
                spread(gains, maps, lead // BLOCK, columns, rows)
            mix(plane, carried, lead, strength, rows)
        if max(start - 1, 0) <= lead - 1 < height:
            first_step(rows, lead - 1, plane.shape, strength)
        if lead - 2 >= start:
            second_step(rows, lead - 2, strength, next_carried, out)
