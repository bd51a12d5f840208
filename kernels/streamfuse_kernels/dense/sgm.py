"""Semi-global matching (Hirschmüller, 2008) of two rectified pictures that differ in focus.

One vector holds a pixel's costs at every disparity, in 8 bits. The source's picture is `DISPARITIES` columns wider
than the first's, so that disparity d of column x lies in its column x + d.
"""

import numpy as np

from ..jit import inline, kernel
from ..simd import Vector, cast, fill, load, lowest, maximum, minimum, slide, square_root, store
from .filters import WIDTH, blur

DISPARITIES = 64
FEATURES = 3
"""The two gradients over the local contrast, and the level."""
BLURS = 3
"""The features come from the picture as it is and from blurred copies."""

_TRUNCATION = 12  # of each feature's difference
_UNSEEN = 18  # the cost outside the source's view: worse than a match, and better than a mismatch
_SMALL_STEP, _LARGE_STEP = 20, 48  # the paper's P1 and P2; four times P2 and the cost must fit 8 bits
_PLAIN = 4.0  # a gradient, in levels a pixel, under which noise would be amplified
_NUMBERS = np.arange(DISPARITIES, dtype=np.uint16)


@inline
def _byte(value: Vector) -> Vector:
    return cast(cast(minimum(maximum(value + 0.5, 0), 255), np.int32), np.uint8)


@kernel
def describe(light: np.ndarray, gain: float, copies: tuple[int, int], spare: np.ndarray, features: np.ndarray) -> None:
    """Fill a picture's uint8 (BLURS, FEATURES, rows, columns) `features`, from the first of `copies` to the second.

    `spare` holds six planes like the picture.
    """
    rows, columns = light.shape
    across, down, strength, contrast = spare[2], spare[3], spare[4], spare[5]
    lines = np.empty((2, columns + 2), np.float32)
    for copy in range(copies[1] + 1):
        if copy:
            blur(light, 2 * copy - 2, spare[copy & 1])
            light = spare[copy & 1]
        if copy < copies[0]:
            continue
        for row in range(rows):
            for at in range(0, columns, WIDTH):
                above = square_root(load(light, (max(row - 1, 0), at), WIDTH)) * gain
                level = square_root(load(light, (row, at), WIDTH)) * gain
                below = square_root(load(light, (min(row + 1, rows - 1), at), WIDTH)) * gain
                store(lines, (0, at + 1), (above + below) * 0.125 + level * 0.25)
                store(lines, (1, at + 1), (below - above) * 0.125)
                store(features, (copy, 2, row, at), _byte(level * 0.5))
            for line in range(2):
                lines[line, 0] = lines[line, 1]
                lines[line, columns + 1] = lines[line, columns]
            for at in range(0, columns, WIDTH):
                x = load(lines, (0, at + 2), WIDTH) - load(lines, (0, at), WIDTH)
                y = load(lines, (1, at), WIDTH) + load(lines, (1, at + 1), WIDTH) * 2 + load(lines, (1, at + 2), WIDTH)
                store(across, (row, at), x)
                store(down, (row, at), y)
                store(strength, (row, at), abs(x) + abs(y))
        blur(strength, 1, contrast)
        for row in range(rows):
            for at in range(0, columns, WIDTH):
                scale = 16 / (load(contrast, (row, at), WIDTH) + _PLAIN)
                store(features, (copy, 0, row, at), _byte(load(across, (row, at), WIDTH) * scale + 128))
                store(features, (copy, 1, row, at), _byte(load(down, (row, at), WIDTH) * scale + 128))


@inline
def _difference(first: np.ndarray, ours: int, source: np.ndarray, theirs: int, row: int, column: int) -> Vector:
    cost = fill(np.uint8(0), DISPARITIES)
    for feature in range(FEATURES):
        own = fill(first[ours, feature, row, np.uint32(column)], DISPARITIES)
        other = load(source, (theirs, feature, row, column), DISPARITIES)
        cost += minimum(maximum(own, other) - minimum(own, other), _TRUNCATION)
    return cost


@inline
def _penalties(path: Vector) -> Vector:
    """What it costs to go on from a path's last pixel to each disparity."""
    path -= lowest(path)
    return minimum(minimum(path, _LARGE_STEP), minimum(slide(path, 1), slide(path, -1)) + _SMALL_STEP)


@kernel
def aggregate(
    first: np.ndarray, source: np.ndarray, unseen: np.ndarray, softer: int, costs: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `costs`, and `sums` with the penalties of the paths from the left, the right and above.

    Either picture may be the defocused one, so the cost is the less of two, in each of which one is blurred to its
    copy `softer`. `unseen` is 255 where the source has no view, and else 0.
    """
    rows, columns, _ = costs.shape
    zero = fill(np.uint8(0), DISPARITIES)
    above = np.zeros((columns, DISPARITIES), np.uint8)
    for row in range(rows):
        for column in range(columns):
            cost = minimum(
                _difference(first, softer - 1, source, softer, row, column),
                _difference(first, softer, source, softer - 1, row, column),
            )
            outside = load(unseen, (row, column), DISPARITIES)
            cost = maximum(cost & (255 - outside), outside & _UNSEEN)
            penalties = _penalties(load(above, (column, 0), DISPARITIES))
            store(costs, (row, column, 0), cost)
            store(sums, (row, column, 0), penalties)
            store(above, (column, 0), cost + penalties)
        # Both at once, since each step waits for the one before.
        from_left = from_right = zero
        for left in range(columns):
            right = columns - 1 - left
            from_left, from_right = _penalties(from_left), _penalties(from_right)
            store(sums, (row, left, 0), load(sums, (row, left, 0), DISPARITIES) + from_left)
            store(sums, (row, right, 0), load(sums, (row, right, 0), DISPARITIES) + from_right)
            from_left += load(costs, (row, left, 0), DISPARITIES)
            from_right += load(costs, (row, right, 0), DISPARITIES)


@kernel
def choose(costs: np.ndarray, sums: np.ndarray, unseen: np.ndarray, disparity: np.ndarray, visible: np.ndarray) -> None:
    """Add the path from below, and take each pixel's best disparity, to a fraction.

    `visible` is 0 where the source has no view, or where a better match claims that pixel of it: an occlusion.
    """
    rows, columns, _ = costs.shape
    below = np.zeros((columns, DISPARITIES), np.uint8)
    totals = np.empty((columns, DISPARITIES), np.uint16)
    best = np.empty(columns, np.uint16)
    around = np.empty((4, columns), np.int32)  # the best disparity, and the totals at and beside it
    claims = np.empty(columns + DISPARITIES, np.uint16)
    for row in range(rows - 1, -1, -1):
        for column in range(columns):
            cost = load(costs, (row, column, 0), DISPARITIES)
            penalties = _penalties(load(below, (column, 0), DISPARITIES))
            store(below, (column, 0), cost + penalties)
            total = cast(load(sums, (row, column, 0), DISPARITIES) + penalties, np.uint16) + cast(cost, np.uint16) * 4
            store(totals, (column, 0), total)
            best[column] = lowest(total * DISPARITIES + load(_NUMBERS, (0,), DISPARITIES))
        claims[:] = 65535
        for column in range(columns):
            found = best[column] & DISPARITIES - 1
            claimed = np.uint32(column + found)
            claims[claimed] = min(claims[claimed], best[column])
            at = np.uint32(min(max(found, 1), DISPARITIES - 2))
            around[0, column] = at
            for side in range(3):
                around[side + 1, column] = totals[column, np.uint32(at + side - 1)]
        for column in range(0, columns, WIDTH):
            before, here = load(around, (1, column), WIDTH), load(around, (2, column), WIDTH)
            after = load(around, (3, column), WIDTH)
            curvature = cast(maximum(before + after - here - here, 1) * 2, np.float32)
            fraction = minimum(maximum(cast(before - after, np.float32) / curvature, -0.5), 0.5)
            store(disparity, (row, column), cast(load(around, (0, column), WIDTH), np.float32) + fraction)
        for column in range(columns):
            found = np.int64(best[column] & DISPARITIES - 1)
            agreed = abs(np.int64(claims[np.uint32(column + found)] & DISPARITIES - 1) - found) <= 1
            visible[row, column] = agreed & (unseen[row, np.uint32(column + found)] == 0)


@inline
def _middle(a: Vector, b: Vector, c: Vector) -> Vector:
    return maximum(minimum(a, b), minimum(maximum(a, b), c))


@kernel
def median(plane: np.ndarray, out: np.ndarray) -> None:
    """The median of each 3x3 block."""
    rows, columns = plane.shape
    ranks = np.empty((3, columns + 2), np.float32)
    for row in range(rows):
        for at in range(0, columns, WIDTH):
            a, b = load(plane, (max(row - 1, 0), at), WIDTH), load(plane, (row, at), WIDTH)
            c = load(plane, (min(row + 1, rows - 1), at), WIDTH)
            store(ranks, (0, at + 1), minimum(minimum(a, b), c))
            store(ranks, (1, at + 1), _middle(a, b, c))
            store(ranks, (2, at + 1), maximum(maximum(a, b), c))
        for rank in range(3):
            ranks[rank, 0] = ranks[rank, 1]
            ranks[rank, columns + 1] = ranks[rank, columns]
        for at in range(0, columns, WIDTH):
            low = maximum(
                maximum(load(ranks, (0, at), WIDTH), load(ranks, (0, at + 1), WIDTH)),
                load(ranks, (0, at + 2), WIDTH),
            )
            middle = _middle(
                load(ranks, (1, at), WIDTH),
                load(ranks, (1, at + 1), WIDTH),
                load(ranks, (1, at + 2), WIDTH),
            )
            high = minimum(
                minimum(load(ranks, (2, at), WIDTH), load(ranks, (2, at + 1), WIDTH)),
                load(ranks, (2, at + 2), WIDTH),
            )
            store(out, (row, at), _middle(low, middle, high))
