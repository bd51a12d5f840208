"""Reduce, blur and sample float32 maps whose rows are whole vectors.

Pictures are held as the squares of their levels. That is close to linear light, in which a lens blurs.
"""

import numpy as np

from ..fixed_point import multiply_pairs
from ..jit import inline, kernel, shared_kernel
from ..simd import (
    Vector,
    cast,
    evens,
    fill,
    gather,
    load,
    maximum,
    minimum,
    odds,
    prefetch,
    store,
    wide_evens,
    wide_odds,
)
from ..vectors import pair_sums

WIDTH = 8
DOUBLE = 2 * WIDTH
_QUADRUPLE = 4 * WIDTH


@kernel
def shrink_light(
    plane: np.ndarray, factor: int, gain: float, offset: float, out: np.ndarray, start: int, stop: int
) -> None:
    """out = the mean of (gain * plane + offset)^2 over squares of `factor`. Past the plane, its edge repeats."""
    rows, columns = plane.shape
    width = out.shape[1] * factor
    used = min(width, columns)
    sums = np.empty(width + 4 * WIDTH, np.float32)
    slope = np.float32(gain / factor)
    lift = np.float32(offset / factor)
    for row in range(start, stop):
        sums[:] = 0
        for line in range(0, factor, 2):
            upper = plane[min(row * factor + line, rows - 1)]
            lower = plane[min(row * factor + line + 1, rows - 1)]
            second = np.float32(line + 1 < factor)
            for column in range(used):
                one = np.float32(upper[column]) * slope + lift
                other = np.float32(lower[column]) * slope + lift
                sums[column] += one * one + other * other * second
        sums[used:] = sums[used - 1]
        left = factor
        while left % 2 == 0:
            left //= 2
            for column in range(0, out.shape[1] * left, WIDTH):
                store(sums, (column,), pair_sums(load(sums, (2 * column,), DOUBLE)))
        target = out[row]
        if left == 1:
            for column in range(target.size):
                target[column] = sums[column]
            continue
        for column in range(target.size):
            target[column] = sums[np.uint32(column * left)]
        for part in range(1, left):
            for column in range(target.size):
                target[column] += sums[np.uint32(column * left + part)]


@shared_kernel
def shrink_bytes(
    plane: np.ndarray, factor: int, gain: float, offset: float, out: np.ndarray, start: int, stop: int
) -> None:
    """`shrink_light` for uint8 and a `factor` of 2 or 4, whose sums and sums of squares are whole numbers."""
    rows, columns = plane.shape
    whole = min(columns // factor, out.shape[1]) // WIDTH * WIDTH
    share = 1 / (factor * factor)
    ones = fill(np.int16(1), DOUBLE)
    for row in range(start, stop):
        for column in range(0, whole, WIDTH):
            sums = squares = fill(np.int32(0), WIDTH)
            for line in range(row * factor, (row + 1) * factor):
                at = min(line, rows - 1), column * factor
                if factor == 2:
                    pixels = cast(load(plane, at, DOUBLE), np.int16)
                    sums += multiply_pairs(pixels, ones)
                    squares += multiply_pairs(pixels, pixels)
                else:
                    four = load(plane, at, _QUADRUPLE)
                    even, odd = wide_evens(four), wide_odds(four)
                    sums += multiply_pairs(even + odd, ones)
                    squares += multiply_pairs(even, even) + multiply_pairs(odd, odd)
                prefetch(plane, (line + 2 * factor) * columns + at[1])
            light = cast(squares, np.float32) * (gain * gain * share) + offset * offset
            store(out, (row, column), maximum(light + cast(sums, np.float32) * (2 * gain * offset * share), 0))
        for column in range(whole, out.shape[1]):
            total = 0.0
            for line in range(row * factor, (row + 1) * factor):
                for at_column in range(column * factor, (column + 1) * factor):
                    level = plane[min(line, rows - 1), min(at_column, columns - 1)] * gain + offset
                    total += level * level
            out[row, column] = total * share


@shared_kernel
def halve(plane: np.ndarray, out: np.ndarray) -> None:
    """The means of 2x2 blocks."""
    for row in range(out.shape[0]):
        for column in range(0, out.shape[1], WIDTH):
            both = load(plane, (2 * row, 2 * column), DOUBLE) + load(plane, (2 * row + 1, 2 * column), DOUBLE)
            store(out, (row, column), pair_sums(both) * 0.25)


@inline
def _mirrored(index: int, size: int) -> int:
    return min(max(-1 - index, min(index, 2 * size - 1 - index), 0), size - 1)


@kernel
def blur(plane: np.ndarray, spacing: int, out: np.ndarray) -> None:
    """The binomial filter 1 4 6 4 1 with its taps `spacing` apart, which is its sigma; for 0, the filter 1 2 1.

    Spacings that double make a wide Gaussian in a few passes (the a trous scheme). `out` is not `plane`.
    """
    rows, columns = plane.shape
    outer, inner, middle = (1 / 16, 4 / 16, 6 / 16) if spacing else (0.0, 1 / 4, 2 / 4)
    step = max(spacing, 1)
    margin = 2 * step
    line = np.empty(columns + 2 * margin, np.float32)
    for row in range(rows):
        a, b = _mirrored(row - margin, rows), _mirrored(row - step, rows)
        d, e = _mirrored(row + step, rows), _mirrored(row + margin, rows)
        for at in range(0, columns, WIDTH):
            far = load(plane, (a, at), WIDTH) + load(plane, (e, at), WIDTH)
            near = load(plane, (b, at), WIDTH) + load(plane, (d, at), WIDTH)
            store(line, (margin + at,), far * outer + near * inner + load(plane, (row, at), WIDTH) * middle)
        for index in range(margin):
            inside = min(index, columns - 1)
            line[margin - 1 - index] = line[margin + inside]
            line[margin + columns + index] = line[margin + columns - 1 - inside]
        for at in range(0, columns, WIDTH):
            far = load(line, (at,), WIDTH) + load(line, (at + 2 * margin,), WIDTH)
            near = load(line, (at + step,), WIDTH) + load(line, (at + margin + step,), WIDTH)
            store(out, (row, at), far * outer + near * inner + load(line, (at + margin,), WIDTH) * middle)


@kernel
def blur_each(planes: np.ndarray, spacings: np.ndarray, spare: np.ndarray) -> None:
    """Blur a stack of planes in place by each of `spacings`, whose number is even."""
    for plane in planes:
        for index in range(0, len(spacings), 2):
            blur(plane, spacings[index], spare)
            blur(spare, spacings[index + 1], plane)


@inline
def bilinear(plane: np.ndarray, x: Vector, y: Vector) -> Vector:
    """A plane of at least 2x2 at these columns and rows, with its edge repeated."""
    rows, columns = plane.shape
    x = minimum(maximum(x, 0), columns - 1)
    y = minimum(maximum(y, 0), rows - 1)
    left = minimum(cast(x, np.int32), columns - 2)
    top = minimum(cast(y, np.int32), rows - 2)
    across = x - cast(left, np.float32)
    index = top * columns + left
    above = gather(plane, 0, index, 2)
    below = gather(plane, columns, index, 2)
    upper = evens(above) + (odds(above) - evens(above)) * across
    lower = evens(below) + (odds(below) - evens(below)) * across
    return upper + (lower - upper) * (y - cast(top, np.float32))


@shared_kernel
def sample(plane: np.ndarray, places: np.ndarray, scale: float, out: np.ndarray) -> None:
    """out = plane at the columns `places[0]` and the rows `places[1]`, counted in pixels `scale` times as fine."""
    shrink = 1 / scale
    lift = (shrink - 1) / 2
    for row in range(out.shape[0]):
        for at in range(0, out.shape[1], WIDTH):
            x = load(places, (0, row, at), WIDTH) * shrink + lift
            y = load(places, (1, row, at), WIDTH) * shrink + lift
            store(out, (row, at), bilinear(plane, x, y))


@kernel
def shift(planes: np.ndarray, right: float, down: float, out: np.ndarray) -> None:
    """Move a stack of planes, bilinearly, with their edges repeated."""
    _, rows, columns = planes.shape
    whole_x, whole_y = int(np.floor(-right)), int(np.floor(-down))
    part_x, part_y = np.float32(-right - whole_x), np.float32(-down - whole_y)
    margin = abs(whole_x) + 1
    line = np.empty(columns + 2 * margin, np.float32)
    for index in range(len(planes)):
        for row in range(rows):
            top, bottom = min(max(row + whole_y, 0), rows - 1), min(max(row + whole_y + 1, 0), rows - 1)
            for at in range(0, columns, WIDTH):
                upper = load(planes, (index, top, at), WIDTH)
                store(line, (margin + at,), upper + (load(planes, (index, bottom, at), WIDTH) - upper) * part_y)
            line[:margin] = line[margin]
            line[margin + columns :] = line[margin + columns - 1]
            for at in range(0, columns, WIDTH):
                left = load(line, (margin + whole_x + at,), WIDTH)
                store(out, (index, row, at), left + (load(line, (margin + whole_x + at + 1,), WIDTH) - left) * part_x)
