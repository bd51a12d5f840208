"""Fill what a source does not see, with no step at the border of its field of view."""

import numpy as np

from ..jit import inline, kernel, shared_kernel
from ..simd import cast, load, load_within, maximum, minimum, prefetch, store_within
from ..vectors import as_float
from .warp_bytes import bounded

_RUN = 16
_NUMBERS = np.arange(_RUN, dtype=np.float32)
_AHEAD = 6  # rows


@inline
def _bounds(edges: np.ndarray, row: int, width: int) -> tuple[int, int, int, int]:
    """Four columns of a row. The source's share is above 0 between the outer pair, and 1 between the inner pair."""
    outer_left = 0.0
    inner_left = 0.0
    inner_right = float(width)
    outer_right = float(width)
    for edge in range(len(edges)):
        rate = edges[edge, 0]
        share = edges[edge, 1] * row + edges[edge, 2]
        if rate >= 0:
            reach = 1 / max(rate, 1e-12)
            outer_left = max(outer_left, -share * reach)
            inner_left = max(inner_left, (1 - share) * reach + 1)
        else:
            outer_right = min(outer_right, 1 - share / rate)
            inner_right = min(inner_right, (1 - share) / rate)
    a = bounded(outer_left, 0.0, float(width))
    d = bounded(outer_right, a, float(width))
    b = bounded(inner_left, a, d)
    return int(a), int(b), int(bounded(inner_right, b, d)), int(d)


@shared_kernel
def fade_outside(
    first: np.ndarray, gain: float, offset: float, edges: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """`fill_outside` for tones that lie on a straight line, which need no looking up."""
    width = out.shape[1]
    peak = 255 if out.itemsize == 1 else 65535
    for row in range(start, stop):
        outer_left, inner_left, inner_right, outer_right = _bounds(edges, row, width)
        column = 0
        while column < width:
            if column >= inner_left:
                column = max(column, inner_right & -_RUN)
                if column >= width:
                    break
            level = minimum(maximum(as_float(load_within(first, (row, column), _RUN)) * gain + offset, 0), peak)
            prefetch(first, (row + _AHEAD) * width + column)
            if outer_left < column + _RUN and column < outer_right:
                columns = load(_NUMBERS, (0,), _RUN) + column
                part = columns * 0 + 1
                for edge in range(len(edges)):
                    part = minimum(part, columns * edges[edge, 0] + (edges[edge, 1] * row + edges[edge, 2]))
                part = maximum(part, 0)
                level += (as_float(load_within(out, (row, column), _RUN)) - level) * part * part * (3 - part - part)
            store_within(out, (row, column), cast(cast(level + 0.5, np.int32), out.dtype))
            column += _RUN


@kernel
def fill_outside(
    first: np.ndarray, tones: np.ndarray, edges: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """Where the source has no view, replace `out` by `first`, with its levels looked up in `tones`.

    `edges` has up to four rows (a, b, c). The source's share is the least `a * column + b * row + c`, within 0 to 1.
    """
    width = out.shape[1]
    rates = np.zeros(4, np.float32)
    shares = np.empty(4, np.float32)
    zero, half, one, three = np.float32(0), np.float32(0.5), np.float32(1), np.float32(3)
    for row in range(start, stop):
        a, b, c, d = _bounds(edges, row, width)
        source, target = first[row], out[row]
        for low, high in ((0, a), (d, width)):
            for column in range(np.uint32(low), np.uint32(high)):
                target[column] = tones[source[column]]
        shares[:] = 1
        for edge in range(len(edges)):
            rates[edge], shares[edge] = edges[edge, 0], edges[edge, 1] * row + edges[edge, 2]
        p, q, r, s = rates[0], rates[1], rates[2], rates[3]
        t, u, v, w = shares[0], shares[1], shares[2], shares[3]
        for low, high in ((a, b), (c, d)):
            for column in range(np.uint32(low), np.uint32(high)):
                at = np.float32(np.int32(column))
                part = max(min(min(p * at + t, q * at + u), min(r * at + v, s * at + w), one), zero)
                stand_in = np.float32(tones[source[column]])
                weight = part * part * (three - part - part)
                target[column] = np.int32(stand_in + weight * (np.float32(target[column]) - stand_in) + half)


@kernel
def add_smooth(plane: np.ndarray, levels: np.ndarray, cell: int, out: np.ndarray, start: int, stop: int) -> None:
    """out = plane + a bilinear surface, rounded and clipped. `out` may be `plane`.

    The surface has the float32 `levels[i, j]` at row `i * cell` and column `j * cell`, and they reach past the plane.
    """
    width = plane.shape[1]
    peak = np.float32(np.iinfo(out.dtype).max)
    half = np.float32(0.5)
    ramp = (np.arange(cell) / cell).astype(np.float32)
    above, rise = np.empty(levels.shape[1] * cell, np.float32), np.empty(levels.shape[1] * cell, np.float32)
    values = np.empty(width, np.float32)
    for row in range(start, stop):
        if row == start or row % cell == 0:
            for knot in range(levels.shape[1] - 1):
                a = levels[row // cell, knot]
                b = levels[row // cell, knot + 1]
                c = levels[row // cell + 1, knot] - a
                d = levels[row // cell + 1, knot + 1] - b
                for step in range(cell):
                    above[knot * cell + step] = a + (b - a) * ramp[step] + half
                    rise[knot * cell + step] = c + (d - c) * ramp[step]
        source = plane[row]
        target = out[row]
        share = ramp[row % cell]
        for column in range(width):  # two loops, since one that reads what it writes is not vectorised
            values[column] = np.float32(source[column]) + above[column] + rise[column] * share
        for column in range(width):
            target[column] = np.int32(min(max(values[column], np.float32(0)), peak))
