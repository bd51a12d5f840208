"""Load, choose, mix and store planes, by rows `start` to `stop`, and gather square patches as the rows of a matrix.

A patch that hangs over a small picture's edge repeats that edge.
"""

import numpy as np

from ..jit import exact_kernel, inline, kernel


@inline
def mirrored(index: int, size: int) -> int:
    """Any index reflected into 0..size-1, without repeating the edge."""
    if 0 <= index < size:
        return index
    period = max(2 * size - 2, 1)
    folded = index % period
    return folded if folded < size else period - folded


@inline
def decay(distance: np.float32) -> np.float32:
    """exp(-distance) for a distance of 0 or more, within 1e-5 of its value down to 1e-12. Unlike exp, it vectorises."""
    halvings = min(distance * np.float32(1.442695041), np.float32(40))
    whole = np.int32(halvings + np.float32(0.5))
    rest = (np.float32(whole) - halvings) * np.float32(0.693147181)
    series = np.float32(1 / 6) + rest * (np.float32(1 / 24) + rest * np.float32(1 / 120))
    series = np.float32(1) + rest * (np.float32(1) + rest * (np.float32(0.5) + rest * series))
    return series * np.int32((127 - whole) << 23).view(np.float32)


@kernel
def load(plane: np.ndarray, gain: float, offset: float, out: np.ndarray, start: int, stop: int) -> None:
    """out = gain * plane + offset, from 8 or 16 bits."""
    slope, lift = np.float32(gain), np.float32(offset)
    for row in range(start, stop):
        source, target = plane[row], out[row]
        for column in range(target.size):
            target[column] = np.float32(source[column]) * slope + lift


@kernel
def project(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, terms: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """out = terms . (first, second, third, 1), from 8 or 16 bits."""
    ka, kb, kc, lift = terms[0], terms[1], terms[2], terms[3]
    for row in range(start, stop):
        a, b, c, target = first[row], second[row], third[row], out[row]
        for column in range(target.size):
            target[column] = np.float32(a[column]) * ka + np.float32(b[column]) * kb + np.float32(c[column]) * kc + lift


@kernel
def keep_best(score: np.ndarray, source: int, best: np.ndarray, winners: np.ndarray, start: int, stop: int) -> None:
    """Keep the best score and its source; source 0 starts afresh. A tie stays with the earlier source."""
    index = np.uint16(source)
    opens = source == 0
    for row in range(start, stop):
        offered, held, holder = score[row], best[row], winners[row]
        for column in range(offered.size):
            new, old, owner = offered[column], held[column], holder[column]
            wins = opens | (new > old)
            held[column] = new if wins else old
            holder[column] = index if wins else owner


@kernel
def take(plane: np.ndarray, source: int, winners: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Copy a plane of any type to `out` where its source won."""
    index = np.uint16(source)
    for row in range(start, stop):
        offered, holder, target = plane[row], winners[row], out[row]
        for column in range(target.size):
            new, old = offered[column], target[column]
            target[column] = new if holder[column] == index else old


@kernel
def mix(plane: np.ndarray, share: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Move `out` towards `plane` by `share`, 0 to 1."""
    for row in range(start, stop):
        offered, weight, target = plane[row], share[row], out[row]
        for column in range(target.size):
            target[column] += weight[column] * (offered[column] - target[column])


@kernel
def running_share(weight: np.ndarray, total: np.ndarray, start: int, stop: int) -> None:
    """Add `weight` to `total`, and make it its share of the new total: `mix` by those shares is a weighted mean."""
    for row in range(start, stop):
        weights, totals = weight[row], total[row]
        for column in range(weights.size):
            totals[column] += weights[column]
            weights[column] /= max(totals[column], np.float32(1e-20))


@kernel
def add_up(plane: np.ndarray, opens: bool, total: np.ndarray, start: int, stop: int) -> None:
    """Add an 8 or 16 bit plane to the uint32 `total`, which the first plane `opens`."""
    kept = np.uint32(0 if opens else 0xFFFFFFFF)
    for row in range(start, stop):
        source, target = plane[row], total[row]
        for column in range(target.size):
            target[column] = (target[column] & kept) + source[column]


@exact_kernel
def divide(total: np.ndarray, count: int, out: np.ndarray, start: int, stop: int) -> None:
    """out = total / count, with halves rounded to even so that the picture does not brighten."""
    for row in range(start, stop):
        source, target = total[row], out[row]
        for column in range(target.size):
            target[column] = np.int32(np.rint(np.int32(source[column]) / count))


@kernel
def midway(first: np.ndarray, second: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """The mean of two 8 or 16 bit planes in one pass, rounded as `divide` does."""
    for row in range(start, stop):
        a, b, target = first[row], second[row], out[row]
        for column in range(target.size):
            total = np.int32(a[column]) + np.int32(b[column])
            target[column] = (total + ((total >> 1) & 1)) >> 1


@kernel
def gather(plane: np.ndarray, tops: np.ndarray, lefts: np.ndarray, size: int, out: np.ndarray) -> None:
    """Row k of `out` becomes the patch whose corner is (tops[k], lefts[k])."""
    rows, columns = plane.shape
    for patch in range(tops.size):
        for row in range(size):
            line = plane[min(tops[patch] + row, rows - 1)]
            for column in range(size):
                out[patch, row * size + column] = line[min(lefts[patch] + column, columns - 1)]


@kernel
def scatter(patches: np.ndarray, tops: np.ndarray, lefts: np.ndarray, size: int, out: np.ndarray) -> None:
    """Add each patch to `out` at its corner."""
    rows, columns = out.shape
    for patch in range(tops.size):
        top, left = tops[patch], lefts[patch]
        for row in range(min(size, rows - top)):
            for column in range(min(size, columns - left)):
                out[top + row, left + column] += patches[patch, row * size + column]
