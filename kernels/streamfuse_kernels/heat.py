"""Paint heat in a palette, and draw a visible picture's edges into it. Kernels write rows `start` to `stop`."""

import numpy as np

from .jit import inline, kernel


@inline
def _detail(above: np.ndarray, here: np.ndarray, below: np.ndarray, left: int, at: int, right: int) -> np.float32:
    """How far a pixel is above the mean of four neighbours."""
    around = np.int32(above[at]) + np.int32(below[at]) + np.int32(here[left]) + np.int32(here[right])
    return np.float32(np.int32(4 * np.int32(here[at]) - around)) * np.float32(0.25)


@inline
def _drawn(level: np.float32, detail: np.float32, terms: tuple[np.float32, ...]) -> np.int32:
    gain, noise, limit, black, white = terms
    edge = gain * (detail - min(max(detail, -noise), noise))
    return np.int32(min(max(level + min(max(edge, -limit), limit), black), white) + np.float32(0.5))


@kernel
def paint_with_edges(
    heat: np.ndarray,
    table: np.ndarray,
    luma: np.ndarray,
    reach: int,
    terms: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """out = table[top 8 bits of heat] + the high-pass of `luma`, from the neighbours `reach` pixels away.

    `terms` is five float32: the high-pass's gain, the noise that is taken off it, its limit, and black and white.
    """
    rows, columns = out.shape
    shift = 8 * (heat.itemsize - 1)
    constants = terms[0], terms[1], terms[2], terms[3], terms[4]
    margin = min(reach, columns)
    inner = max(columns - 2 * reach, 0)
    for row in range(start, stop):
        levels = heat[row]
        target = out[row]
        for at in range(columns):
            target[at] = table[np.uint8(levels[at] >> shift)]
        above = luma[max(row - reach, 0)]
        here = luma[row]
        below = luma[min(row + reach, rows - 1)]
        # Unsigned indices spare the check for negative ones, which would keep the loop from being vectorised.
        for step in range(inner):
            middle = np.uint64(step + reach)
            detail = _detail(above, here, below, np.uint64(step), middle, np.uint64(step + 2 * reach))  # type: ignore[arg-type]
            target[middle] = _drawn(np.float32(target[middle]), detail, constants)
        for step in range(columns - inner):
            at = step if step < margin else step + inner
            detail = _detail(above, here, below, max(at - reach, 0), at, min(at + reach, columns - 1))
            target[at] = _drawn(np.float32(target[at]), detail, constants)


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
