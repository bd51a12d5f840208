"""The recursive edge-preserving filter (Gastal and Oliveira, 2011) at full resolution.

`across[row, column]` and `down[row, column]` are the feedback between a pixel and the one before it. The filter's
reach halves with each iteration, which squares the feedback, so each pass leaves it squared for the next.
"""

import numpy as np

from ..jit import inline, kernel
from .arithmetic import decay

_NEGLIGIBLE = np.float32(1e-6)


@kernel
def distance_from(plane: np.ndarray, smooth: np.ndarray, start: int, stop: int) -> None:
    """smooth = |smooth - plane|."""
    for row in range(start, stop):
        source, target = plane[row], smooth[row]
        for column in range(target.size):
            target[column] = abs(target[column] - source[column])


@kernel
def mark(winners: np.ndarray, source: int, out: np.ndarray, start: int, stop: int) -> None:
    """2 where the source won and 1 elsewhere: a weight that faded towards 0 would become a slow denormal number."""
    index = np.uint16(source)
    for row in range(start, stop):
        holder, target = winners[row], out[row]
        for column in range(target.size):
            target[column] = np.float32(2) if holder[column] == index else np.float32(1)


@inline
def _feedback(here: np.ndarray, before: np.ndarray, flat: np.float32, slope: np.float32, out: np.ndarray) -> None:
    for column in range(out.size):
        out[column] = decay(flat + slope * abs(here[column] - before[column]))


@kernel
def feedback(
    guide: np.ndarray, flat: float, slope: float, across: np.ndarray, down: np.ndarray, start: int, stop: int
) -> None:
    """exp(-flat - slope * |step in the guide|), both ways."""
    for row in range(start, stop):
        _feedback(guide[row, 1:], guide[row], np.float32(flat), np.float32(slope), across[row, 1:])
        _feedback(guide[row], guide[max(row - 1, 0)], np.float32(flat), np.float32(slope), down[row])
        across[row, 0] = 0


@inline
def _square(values: np.ndarray) -> None:
    for index in range(values.size):
        value = values[index]
        values[index] = value * value if value > _NEGLIGIBLE else np.float32(0)


@inline
def _step(value: np.float32, carried: np.float32, share: np.float32) -> np.float32:
    return value + share * (carried - value)


@kernel
def filter_rows(plane: np.ndarray, across: np.ndarray, start: int, stop: int) -> None:
    """Rightwards and back, in place. Four rows go together, since each step must wait for the last in its row."""
    one, last = np.uint64(1), np.uint64(plane.shape[1] - 1)
    for top in range(start, stop, 4):
        # Past the end a row is repeated, which only writes the same values twice.
        second, third, fourth = min(top + 1, stop - 1), min(top + 2, stop - 1), min(top + 3, stop - 1)
        pa, pb, pc, pd = plane[top], plane[second], plane[third], plane[fourth]
        fa, fb, fc, fd = across[top], across[second], across[third], across[fourth]
        a, b, c, d = pa[0], pb[0], pc[0], pd[0]
        for before in range(last):
            at = before + one
            a, b = _step(pa[at], a, fa[at]), _step(pb[at], b, fb[at])
            c, d = _step(pc[at], c, fc[at]), _step(pd[at], d, fd[at])
            pa[at], pb[at], pc[at], pd[at] = a, b, c, d
        for done in range(last):
            after = last - done
            at = after - one
            a, b = _step(pa[at], a, fa[after]), _step(pb[at], b, fb[after])
            c, d = _step(pc[at], c, fc[after]), _step(pd[at], d, fd[after])
            pa[at], pb[at], pc[at], pd[at] = a, b, c, d
        for row in range(top, fourth + 1):
            _square(across[row])


@inline
def _follow(here: np.ndarray, carried: np.ndarray, shares: np.ndarray) -> None:
    for column in range(here.size):
        here[column] = _step(here[column], carried[column], shares[column])


@kernel
def filter_columns(plane: np.ndarray, down: np.ndarray, start: int, stop: int) -> None:
    """Down and back, in place, for the columns `start` to `stop`."""
    for row in range(1, plane.shape[0]):
        _follow(plane[row, start:stop], plane[row - 1, start:stop], down[row, start:stop])
    for row in range(plane.shape[0] - 1, 0, -1):
        _follow(plane[row - 1, start:stop], plane[row, start:stop], down[row, start:stop])
        _square(down[row, start:stop])
