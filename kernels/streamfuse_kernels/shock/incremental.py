"""The hybrid shock filter made incremental: mix a frame into the carried picture, then take two steps.

The imaginary part starts from 0 in each frame. So the first step has no shock, and the second needs the imaginary part
only at the pixel itself, where it is the first step's curvature across the edge.
"""

import numpy as np

from ..jit import inline, kernel
from .blocks import BLOCK, unit
from .full import Real, curvatures, gradient, repeat_ends, soft_sign, steepness, window

_TILE = 64  # columns: the least that is worth a loop of its own
_ZERO, _HALF, _ONE, _PEAK = Real(0), Real(0.5), Real(1), Real(65535)


@inline
def _spread(blocks: np.ndarray, out: np.ndarray) -> None:
    for block in range(blocks.size):
        value = blocks[block]
        out[4 * block], out[4 * block + 1], out[4 * block + 2], out[4 * block + 3] = value, value, value, value


@inline
def _find_runs(paces: np.ndarray, columns: int, runs: np.ndarray) -> int:
    """Write the first column and the end of each run of tiles that take a step, and count them."""
    count = 0
    for first in range(0, columns, _TILE):
        end, total = min(first + _TILE, columns), _ZERO
        for block in range(np.uint64(first // BLOCK), np.uint64(-(-end // BLOCK))):
            total += paces[block]
        if total > 0:
            if count == 0 or runs[count - 1, 1] != first:
                runs[count, 0] = first
                count += 1
            runs[count - 1, 1] = end
    return count


@inline
def _mix(new: np.ndarray, old: np.ndarray, gains: np.ndarray, noise: Real, out: np.ndarray, copy: np.ndarray) -> None:
    scale, per_noise = unit(new), _HALF / noise
    for column in range(new.size):
        carried = Real(old[column])
        change = Real(new[column]) * scale - carried
        # A thing too small to show in its block comes through from 3.5 deviations on, and whole from 5.5.
        alone = min(abs(change) * per_noise - Real(1.75), _ONE)
        out[column + 1] = copy[column + 1] = carried + max(gains[column], alone) * change
    repeat_ends(out)


@inline
def _store(real: np.ndarray, kept: np.ndarray, shown: np.ndarray) -> None:
    per_unit, peak = _ONE / unit(shown), Real(np.iinfo(shown.dtype).max)
    for column in range(shown.size):
        value = min(max(real[column + 1], _ZERO), _PEAK)
        kept[column] = np.int32(value + _HALF)
        shown[column] = np.int32(min(value * per_unit + _HALF, peak))


@kernel
def advance(
    plane: np.ndarray,
    carried: np.ndarray,
    gains: np.ndarray,
    paces: np.ndarray,
    terms: np.ndarray,
    next_carried: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Mix `plane` into `carried` by `gains`, step by `paces`, and write rows `start` to `stop` of both results.

    `terms` is float32: the noise's deviation, a full time step, the softness of edges, the most that a step may change
    a pixel, and the weight and slope of the shock.
    """
    rows, columns = plane.shape
    noise, time, softness, bound, sharpen, slope = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    # Each stage runs a row behind the one before, in rings of rows that stay in the cache.
    mixed, stepped = np.empty((3, columns + 2), Real), np.empty((4, columns + 2), Real)
    edges, final = np.empty((2, columns), Real), np.empty(columns + 2, Real)
    gain, row_paces = np.empty(gains.shape[1] * BLOCK, Real), np.empty((2, gains.shape[1] * BLOCK), Real)
    runs, counts = np.empty((2, columns // _TILE + 1, 2), np.uint32), np.zeros(2, np.int64)
    top = max(start - 2, 0)
    for lead in range(top, stop + 2):
        if lead < rows:
            if lead == top or lead % BLOCK == 0:
                block = lead // BLOCK
                _spread(gains[block], gain)
                _spread(paces[block], row_paces[block % 2])
                counts[block % 2] = _find_runs(paces[block], columns, runs[block % 2])
            _mix(plane[lead], carried[lead], gain, noise, mixed[lead % 3], stepped[lead % 4])
        row = lead - 1
        if max(start - 1, 0) <= row < rows:
            above, here, below = mixed[max(row - 1, 0) % 3], mixed[row % 3], mixed[min(row + 1, rows - 1) % 3]
            slot = row // BLOCK % 2
            pace, real, edge = row_paces[slot], stepped[row % 4], edges[row % 2]
            for run in range(counts[slot]):
                for column in range(np.int64(runs[slot, run, 0]), np.int64(runs[slot, run, 1])):
                    pixels = window(above, here, below, column)
                    down, right = gradient(pixels)
                    edge[column], along = curvatures(pixels, down, right, softness)
                    real[column + 1] = pixels[4] + pace[column] * min(max(time * along, -bound), bound)
            repeat_ends(real)
        row = lead - 2
        if row >= start:
            above, here, below = stepped[max(row - 1, 0) % 4], stepped[row % 4], stepped[min(row + 1, rows - 1) % 4]
            slot = row // BLOCK % 2
            pace, edge = row_paces[slot], edges[row % 2]
            if counts[slot]:
                for column in range(columns + 2):
                    final[column] = here[column]
            for run in range(counts[slot]):
                first, end = np.int64(runs[slot, run, 0]), np.int64(runs[slot, run, 1])
                for column in range(first, end):
                    pixels = window(above, here, below, column)
                    edge[column] = sharpen * soft_sign(slope * edge[column]) * steepness(pixels)
                for column in range(first, end):
                    pixels = window(above, here, below, column)
                    down, right = gradient(pixels)
                    rate = curvatures(pixels, down, right, softness)[1] - edge[column]
                    final[column + 1] = pixels[4] + pace[column] * pace[column] * min(max(time * rate, -bound), bound)
            _store(final if counts[slot] else here, next_carried[row], out[row])
