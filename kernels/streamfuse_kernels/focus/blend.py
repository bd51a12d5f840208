"""Turn the leads into shares, enlarge them, and blend the sources, correcting their exposure on the way.

A source's share is kept together with those of the sources before it. The result starts as the last source, and each
such running share moves it by the difference of two neighbouring sources, so sources that agree come out unchanged.
"""

import numpy as np

from ..exposure_match.correct import Planes, correct_row, row_address, size_of
from ..fixed_point import GROUP, multiply_fraction, multiply_pairs, narrow, shuffle_bytes, widen
from ..jit import by_lane_bits
from ..simd import (
    TILE,
    Vector,
    any_set,
    cast,
    fill,
    join,
    load,
    load_within,
    maximum,
    minimum,
    prefetch,
    store,
    store_within,
)
from ..tasks import part, plane_at
from .maps import CELL, SPAN, Corrections, Scratch

_WHOLE = 128  # a cell's share. A pixel's is negated, since -32768 fits 16 bits.
_TWO_GROUPS = 2 * GROUP


@part
def _claim(lead: Vector, best: Vector, hardness: float) -> Vector:
    return maximum(1 - (best - lead) * hardness, 0)


@part
def _to_share(real: Vector) -> Vector:
    return cast(cast(real + 0.5, np.int32), np.uint8)


@part
def _share_cells(lead: np.ndarray, row: int, hardness: float, shares: np.ndarray) -> None:
    """The running shares of a row of cells, from column TILE on and with the edges repeated."""
    others, _, cells = lead.shape
    zero = fill(np.float32(0), TILE)
    for cell in range(0, cells if others == 1 else 0, TILE):  # the loop below, worked out for two sources
        ahead = minimum(maximum(load(lead, (0, row, cell), TILE) * hardness, -1), 1)
        store(shares, (0, TILE + cell), _to_share((_WHOLE - maximum(ahead, 0) * _WHOLE) / (2 - abs(ahead))))
    for cell in range(0, cells if others > 1 else 0, TILE):
        best = zero
        for other in range(others):
            best = maximum(best, load(lead, (other, row, cell), TILE))
        running = claims = _claim(zero, best, hardness)
        for other in range(others):
            claims += _claim(load(lead, (other, row, cell), TILE), best, hardness)
        scale = _WHOLE / claims
        for other in range(others):
            store(shares, (other, TILE + cell), _to_share(running * scale))
            running += _claim(load(lead, (other, row, cell), TILE), best, hardness)
    for other in range(others):
        shares[other, TILE - 1] = shares[other, TILE]
        shares[other, TILE + cells] = shares[other, TILE + cells - 1]


@part
def _sixteen(shares: np.ndarray, cell: int, step: int, order: Vector, weights: Vector) -> Vector:
    cells = join(load(shares, (cell,), GROUP), load(shares, (cell + step,), GROUP))
    return multiply_pairs(shuffle_bytes(cells, order), weights)


@part
def _enlarged(shares: np.ndarray, cell: int, step: int, depth: int, order: Vector, weights: Vector) -> Vector:
    """8 times a row of shares at the samples of a span. Each 8 of those have their cells in a group, `step` apart.

    For pixels of one byte, which is their `depth`, they are in the order of `widen`.
    """
    gap = 2 * step if depth == 1 else step
    half = step if depth == 1 else 4 * step
    first = _sixteen(shares, cell, gap, order, weights)
    second = _sixteen(shares, cell + 2 * gap, gap, order, weights)
    third = _sixteen(shares, cell + half, gap, order, weights)
    return join(join(first, second), join(third, _sixteen(shares, cell + half + 2 * gap, gap, order, weights)))


def _moved_bytes(base: Vector, earlier: Vector, later: Vector, share: Vector) -> Vector:
    return narrow(widen(base) + multiply_fraction(widen(later) - widen(earlier), share))


def _moved_words(base: Vector, earlier: Vector, later: Vector, share: Vector) -> Vector:
    move = ((cast(later, np.int32) - cast(earlier, np.int32)) * cast(share, np.int32) + 16384) >> 15
    return cast(minimum(maximum(cast(base, np.int32) + move, 0), 65535), np.uint16)


_moved = by_lane_bits({8: _moved_bytes, 16: _moved_words})


@part
def _blend_rows(
    earlier: np.ndarray,
    later: np.ndarray,
    out: np.ndarray,
    opening: bool,
    upper: np.ndarray,
    lower: np.ndarray,
    eighths: int,
    subsampling: tuple[int, int],
    taps: np.ndarray,
) -> None:
    """Move `out`, or if `opening` the source `later`, towards `earlier` by a running share.

    The rows lie between two rows of that share, the first of them `eighths` of the way.
    """
    down, across = subsampling
    order = load(taps, (0, 0), _TWO_GROUPS)
    weights = load(taps, (1, 0), _TWO_GROUPS)
    for column in range(0, out.shape[1], SPAN):
        cell = TILE - 1 + (column >> 2) * across
        above = _enlarged(upper, cell, 2 * across, out.itemsize, order, weights)
        below = _enlarged(lower, cell, 2 * across, out.itemsize, order, weights)
        share = (above - below) * (4 * eighths) - (above << 5)
        change = (above - below) * (8 * down)
        if opening:
            for row in range(len(out)):
                pixels = load_within(later, (row, column), SPAN)
                moved = _moved(pixels, load_within(earlier, (row, column), SPAN), pixels, share)
                store_within(out, (row, column), moved)
                prefetch(earlier, row * out.shape[1] + column + out.size)
                prefetch(out, row * out.shape[1] + column + out.size)
                share += change
        elif any_set(above | below):
            for row in range(len(out)):
                at = row, column
                base = load_within(out, at, SPAN)
                moved = _moved(base, load_within(earlier, at, SPAN), load_within(later, at, SPAN), share)
                store_within(out, at, moved)
                share += change


@part
def blend_band(
    addresses: np.ndarray,
    planes: Planes,
    like: np.ndarray,
    corrections: Corrections,
    lead: np.ndarray,
    hardness: float,
    band: int,
    scratch: Scratch,
    entry: int,
) -> None:
    """Write one band of every plane. `addresses` are by plane and source, with the result's after them."""
    shares = scratch.shares[entry]
    others = len(lead)
    cell_rows = -(-planes.rows // CELL)
    top = band * TILE
    stop = top + TILE if top + TILE < cell_rows else cell_rows + 1
    for cell_row in range(top - 1, stop):
        upper = shares[~cell_row & 1]
        lower = shares[cell_row & 1]
        _share_cells(lead, min(max(cell_row, 0), cell_rows - 1), hardness, lower)
        for index in range(len(addresses) if cell_row >= top else 0):
            subsampling = (planes.down, planes.across) if index else (1, 1)
            down = subsampling[0]
            height, width = size_of(planes, index)
            # The rows whose centres lie between those of the two rows of cells, counted in half pixels.
            centre = 2 * CELL * cell_row - CELL
            begin = max((centre + down - 1) // (2 * down), 0)
            count = min((centre + 2 * CELL + down - 1) // (2 * down), height) - begin
            eighths = (2 * begin + 1) * down - centre
            later = out = plane_at(row_address(addresses, planes, index, others + 1, begin, like), count, width, like)
            for source in range(others if count > 0 else -1, -1, -1):
                own = plane_at(row_address(addresses, planes, index, source, begin, like), count, width, like)
                if corrections.active[source]:
                    own = plane_at(scratch.corrected[entry, source & 1].ctypes.data, count, width, like)
                    for row in range(count):
                        correct_row(
                            addresses, planes, corrections.factors[source], source, index, begin + row, own[row]
                        )
                if source < others:
                    opening = source == others - 1
                    taps = scratch.taps[min(index, 1)]
                    _blend_rows(own, later, out, opening, upper[source], lower[source], eighths, subsampling, taps)
                later = own
