"""Paint heat in a palette, and draw a visible picture's edges into it. Kernels write rows `start` to `stop`."""

import numpy as np

from .jit import inline, kernel


@inline
def _detail(above: np.ndarray, here: np.ndarray, below: np.ndarray, left: int, at: int, right: int) -> np.float32:
    """How far a pixel is above the mean of four neighbours."""
    around = np.int32(above[at]) + np.int32(below[at]) + np.int32(here[left]) + np.int32(here[right])
    return np.float32(np.int32(4 * np.int32(here[at]) - around)) * np.float32(0.25)


@inline
def _edge(detail: np.float32, gain: np.float32, noise: np.float32, limit: np.float32) -> np.int32:
    edge = gain * (detail - min(max(detail, -noise), noise))
    return np.int32(np.floor(min(max(edge, -limit), limit) + np.float32(0.5)))


@kernel
def paint_with_edges(
    heat: np.ndarray,
    table: np.ndarray,
    luma: np.ndarray,
    reach: int,
    terms: np.ndarray,
    out: tuple[np.ndarray, ...],
    start: int,
    stop: int,
) -> None:
    """Each plane of `out` = its level in table[top 8 bits of heat] + the high-pass of `luma`.

    An entry of `table` has the planes' levels side by side, the first lowest, so that one look-up serves all.
    The high-pass is taken from the neighbours `reach` pixels away. `terms` is five float32: its gain, the noise that
    is taken off it, its limit, and black and white.
    """
    rows, columns = heat.shape
    bits = 8 * heat.itemsize
    peak = np.int32(np.iinfo(heat.dtype).max)
    gain, noise, limit = terms[0], terms[1], terms[2]
    black, white = np.int32(terms[3]), np.int32(terms[4])
    margin = min(reach, columns)
    inner = max(columns - 2 * reach, 0)
    colours = np.empty(columns, table.dtype)
    edges = np.empty(columns, np.int32)
    for row in range(start, stop):
        levels = heat[row]
        for at in range(columns):
            colours[at] = table[np.uint8(levels[at] >> (bits - 8))]
        above = luma[max(row - reach, 0)]
        here = luma[row]
        below = luma[min(row + reach, rows - 1)]
        # Unsigned indices spare the check for negative ones, which would keep the loop from being vectorised.
        for step in range(inner):
            middle = np.uint64(step + reach)
            detail = _detail(above, here, below, np.uint64(step), middle, np.uint64(step + 2 * reach))  # type: ignore[arg-type]
            edges[middle] = _edge(detail, gain, noise, limit)
        for step in range(columns - inner):
            at = step if step < margin else step + inner
            detail = _detail(above, here, below, max(at - reach, 0), at, min(at + reach, columns - 1))
            edges[at] = _edge(detail, gain, noise, limit)
        for index in range(len(out)):
            target = out[index][row]
            shift = np.uint8(index * bits)
            for at in range(columns):
                level = np.int32(np.int32(colours[at] >> shift) & peak)
                target[at] = min(max(np.int32(level + edges[at]), black), white)


@kernel
def paint_chroma(
    heat: np.ndarray,
    tables: np.ndarray,
    down: int,
    across: int,
    u: np.ndarray,
    v: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Look up U and V in two `tables`, for one pixel of `heat` in each cell of `down` by `across`."""
    shift = 8 * (heat.itemsize - 1)
    u_table = tables[0]
    v_table = tables[1]
    for row in range(start, stop):
        levels = heat[row * down]
        u_row = u[row]
        v_row = v[row]
        for at in range(u_row.size):
            index = np.uint8(levels[np.uint64(at * across)] >> shift)
            u_row[at] = u_table[index]
            v_row[at] = v_table[index]


@kernel
def show_through(under: np.ndarray, cover: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Keep `out` where the uint8 `cover` is 255, and replace it with `under` where that is 0."""
    for row in range(start, stop):
        source = under[row]
        shares = cover[row]
        target = out[row]
        for at in range(target.size):
            level = np.float32(source[at])
            share = np.float32(shares[at]) * np.float32(1 / 255)
            target[at] = np.int32(level + share * (np.float32(target[at]) - level) + np.float32(0.5))
