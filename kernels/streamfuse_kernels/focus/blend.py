"""Turn the leads into shares, enlarge them, and blend the sources.

A source's share is kept together with those of the sources before it. Differences of such running sums are never
negative and add up to exactly 1 however they are rounded, so sources that agree come out unchanged.
"""

import numpy as np

from ..simd import TILE, Vector, cast, evens, fill, interleave, load, load_within, maximum, store, store_within
from ..tasks import part, plane_at
from .maps import CELL, SPAN, Scratch

_WHOLE = 256


@part
def _claim(lead: Vector, best: Vector, hardness: float) -> Vector:
    return maximum(1 - (best - lead) * hardness, 0)


@part
def _share_cells(lead: np.ndarray, row: int, hardness: float, cell_shares: np.ndarray) -> None:
    """The running shares of a row of cells, 0 to 256, from column TILE on and with the edges repeated."""
    others, _, cells = lead.shape
    zero = fill(np.float32(0), TILE)
    for cell in range(0, cells, TILE):
        best = zero
        for other in range(others):
            best = maximum(best, load(lead, (other, row, cell), TILE))
        running = claims = _claim(zero, best, hardness)
        for other in range(others):
            claims += _claim(load(lead, (other, row, cell), TILE), best, hardness)
        scale = _WHOLE / claims
        for other in range(others):
            store(cell_shares, (other, TILE + cell), cast(cast(running * scale + 0.5, np.int32), np.uint16))
            running += _claim(load(lead, (other, row, cell), TILE), best, hardness)
    for other in range(others):
        cell_shares[other, TILE - 1] = cell_shares[other, TILE]
        cell_shares[other, TILE + cells] = cell_shares[other, TILE + cells - 1]


@part
def _widen(cell_shares: np.ndarray, chroma_step: int, shares: np.ndarray) -> None:
    """Interpolate along the row, times 8: for each pixel into `shares[0]`, for each chroma sample into `shares[1]`."""
    cells = cell_shares.shape[1] - 2 * TILE
    for other in range(len(cell_shares)):
        for cell in range(0, cells, TILE):
            left = load(cell_shares, (other, TILE + cell - 1), TILE)
            here = load(cell_shares, (other, TILE + cell), TILE)
            right = load(cell_shares, (other, TILE + cell + 1), TILE)
            pixels = interleave(
                interleave(left * 3 + here * 5, here * 7 + right), interleave(left + here * 7, here * 5 + right * 3)
            )
            store(shares, (0, other, cell * CELL), pixels)
            if chroma_step == 2:
                store(shares, (1, other, cell * 2), evens(pixels))
        if chroma_step > 2:
            for column in range(-(-cells * CELL // chroma_step)):
                shares[1, other, column] = shares[0, other, column * chroma_step]


@part
def _blend_row(
    sources: np.ndarray, out: np.ndarray, row: int, upper: np.ndarray, lower: np.ndarray, eighths: int, wide: np.dtype
) -> None:
    """Blend a row that lies `eighths` of the way from one row of running shares to the next."""
    rows, columns = out.shape
    last = len(upper)
    for column in range(0, columns, SPAN):
        before = cast(fill(np.uint16(0), SPAN), wide)
        mixed = before + _WHOLE // 2
        for source in range(last):
            between = (
                load(upper, (source, column), SPAN) * (8 - eighths) + load(lower, (source, column), SPAN) * eighths
            )
            running = cast(between >> 6, wide)
            pixels = load_within(plane_at(sources[source], rows, columns, out), (row, column), SPAN)
            mixed = mixed + cast(pixels, wide) * (running - before)
            before = running
        pixels = load_within(plane_at(sources[last], rows, columns, out), (row, column), SPAN)
        mixed += cast(pixels, wide) * (_WHOLE - before)
        # The sum may have wrapped into the sign bit, but the bits that are kept are right.
        store_within(out, (row, column), cast(mixed >> 8, out.dtype))


@part
def blend_band(
    planes: np.ndarray,
    shape: tuple[int, int],
    subsampling: tuple[int, int],
    like: np.ndarray,
    lead: np.ndarray,
    hardness: float,
    band: int,
    scratch: Scratch,
    worker: int,
) -> None:
    """Write one band of every plane. `planes` holds addresses by plane and source, and the result's after them."""
    cell_shares = scratch.cell_shares[worker]
    shares = scratch.shares[worker]
    wide = scratch.lines.dtype
    cell_rows = -(-shape[0] // CELL)
    top = band * TILE
    stop = top + TILE if top + TILE < cell_rows else cell_rows + 1
    for cell_row in range(top - 1, stop):
        _share_cells(lead, min(max(cell_row, 0), cell_rows - 1), hardness, cell_shares)
        _widen(cell_shares, subsampling[1], shares[cell_row & 1])
        for plane in range(len(planes) if cell_row >= top else 0):
            down, across = (subsampling[0], subsampling[1]) if plane else (1, 1)
            out = plane_at(planes[plane, -1], -(-shape[0] // down), -(-shape[1] // across), like)
            upper, lower = shares[~cell_row & 1, int(across > 1)], shares[cell_row & 1, int(across > 1)]
            # The rows whose centres lie between those of the two rows of cells, counted in half pixels.
            centre = 2 * CELL * cell_row - CELL
            begin, end = (centre + down - 1) // (2 * down), (centre + 2 * CELL + down - 1) // (2 * down)
            for row in range(max(begin, 0), min(end, len(out))):
                _blend_row(planes[plane], out, row, upper, lower, (2 * row + 1) * down - centre, wide)
