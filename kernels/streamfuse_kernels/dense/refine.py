"""From the coarse disparity to a field that is right within a fraction of a pixel.

The field has one value for each cell of 2x2 working pixels, and counts in those pixels. It moves by a step of Lucas
and Kanade (1981) along the baseline, in which the source is first blurred as much as the first picture is there.
"""

import numpy as np

from ..jit import inline, kernel, shared_kernel
from ..simd import Vector, fill, load, maximum, minimum, square_root, store, total
from ..vectors import pair_sums, saturate
from .filters import DOUBLE, WIDTH
from .remap import COLUMN, ROW

# The means over a cell, of products of: the error, the change that more blur makes, and the gradients along and
# across the baseline.
ERROR_BLUR, BLUR_BLUR, ERROR_ERROR, ALONG_ERROR, ALONG_BLUR, ALONG_ALONG, ACROSS_ERROR, ACROSS_BLUR, ACROSS_ACROSS = (
    range(9)
)
MOMENTS = 9

_NOISE = 1.0  # squared levels
_SLIP = 0.4  # squared pixels: a steep edge tells no more than a fair one
_INERTIA = 0.02  # the weight of the coarse disparity
_REACH = 3.0  # cells over which a step spreads where nothing stops it
_DEPTH_EDGE, _LEVEL_EDGE = 0.5, 100.0  # steps in disparity and in level that halve what passes between cells
_MAX_STEP = 1.5
_MAX_ACROSS = 3.0


@shared_kernel
def locate(
    lines: np.ndarray,
    disparity: np.ndarray,
    across: np.ndarray,
    size: tuple[float, float],
    mesh: np.ndarray,
    inside: np.ndarray,
) -> None:
    """Put each cell's place in the source into the mesh, and into `inside` whether that lies in its rows and columns.

    `lines` holds each cell's epipolar line: three terms of a polynomial in the disparity, each a column and a row.
    """
    for row in range(disparity.shape[0]):
        for at in range(0, disparity.shape[1], WIDTH):
            along, aside = load(disparity, (row, at), WIDTH), load(across, (row, at), WIDTH)
            right, down = load(lines, (1, 0, row, at), WIDTH), load(lines, (1, 1, row, at), WIDTH)
            x = load(lines, (0, 0, row, at), WIDTH) + (right + load(lines, (2, 0, row, at), WIDTH) * along) * along
            y = load(lines, (0, 1, row, at), WIDTH) + (down + load(lines, (2, 1, row, at), WIDTH) * along) * along
            x -= down * aside
            y += right * aside
            store(mesh, (COLUMN, row, at), x)
            store(mesh, (ROW, row, at), y)
            store(inside, (row, at), saturate(minimum(minimum(x, size[1] - 1 - x), minimum(y, size[0] - 1 - y)) + 1))


@shared_kernel
def weigh_light(first: np.ndarray, source: np.ndarray, visible: np.ndarray, sums: np.ndarray) -> tuple[float, float]:
    """Put both pictures' light where it is `visible` into `sums`, and give the mean of each."""
    ours = theirs = 0.0
    for row in range(first.shape[0]):
        own = other = fill(np.float32(0), WIDTH)
        for at in range(0, first.shape[1], WIDTH):
            weight = load(visible, (row, at), WIDTH) + 1e-3
            a, b = load(first, (row, at), WIDTH) * weight, load(source, (row, at), WIDTH) * weight
            store(sums, (0, row, at), a)
            store(sums, (1, row, at), b)
            own += a
            other += b
        ours += total(own)
        theirs += total(other)
    return ours / first.size + 1e-3, theirs / first.size + 1e-3


@shared_kernel
def local_gain(sums: np.ndarray, means: tuple[float, float], gain: np.ndarray) -> None:
    """The gain in levels that gives the source the first's light. Where there is little, it is that of the `means`."""
    for row in range(gain.shape[0]):
        for at in range(0, gain.shape[1], WIDTH):
            ours = load(sums, (0, row, at), WIDTH) + 0.02 * means[0]
            store(gain, (row, at), square_root(ours / (load(sums, (1, row, at), WIDTH) + 0.02 * means[1])))


@inline
def add_cells(sums: np.ndarray, index: int, row: int, at: int, values: Vector) -> None:
    """Add a row of pixels to the means of its cells. An even row starts them."""
    cells = pair_sums(values) * 0.25
    if row & 1:
        cells += load(sums, (index, row >> 1, at >> 1), WIDTH)
    store(sums, (index, row >> 1, at >> 1), cells)


@kernel
def measure(
    first: np.ndarray, sharper: np.ndarray, softer: np.ndarray, direction: tuple[float, float], moments: np.ndarray
) -> None:
    """Fill `moments` from the first picture and two blurs of the warped source. `direction` is the baseline's."""
    rows, columns = first.shape
    lines = np.empty((4, 3, columns + 2), np.float32)  # the mean of both pictures, the error, and the blur's change
    for ahead in range(rows + 1):
        for at in range(0, columns if ahead < rows else 0, WIDTH):
            ours = square_root(load(first, (ahead, at), WIDTH))
            theirs = square_root(load(softer, (ahead, at), WIDTH))
            change = square_root(load(sharper, (ahead, at), WIDTH)) - theirs
            store(lines, (ahead & 3, 0, at + 1), (ours + theirs + change * 0.5) * 0.25)
            store(lines, (ahead & 3, 1, at), ours - theirs)
            store(lines, (ahead & 3, 2, at), change)
        row = ahead - 1
        if row < 0:
            continue
        above, here, below = max(row - 1, 0) & 3, row & 3, min(ahead, rows - 1) & 3
        lines[here, 0, 0] = lines[here, 0, 1]
        lines[here, 0, columns + 1] = lines[here, 0, columns]
        for at in range(0, columns, DOUBLE):
            x = load(lines, (here, 0, at + 2), DOUBLE) - load(lines, (here, 0, at), DOUBLE)
            y = load(lines, (below, 0, at + 1), DOUBLE) - load(lines, (above, 0, at + 1), DOUBLE)
            along, across = x * direction[0] + y * direction[1], y * direction[0] - x * direction[1]
            error, change = load(lines, (here, 1, at), DOUBLE), load(lines, (here, 2, at), DOUBLE)
            add_cells(moments, ERROR_BLUR, row, at, error * change)
            add_cells(moments, BLUR_BLUR, row, at, change * change)
            add_cells(moments, ERROR_ERROR, row, at, error * error)
            add_cells(moments, ALONG_ERROR, row, at, along * error)
            add_cells(moments, ALONG_BLUR, row, at, along * change)
            add_cells(moments, ALONG_ALONG, row, at, along * along)
            add_cells(moments, ACROSS_ERROR, row, at, across * error)
            add_cells(moments, ACROSS_BLUR, row, at, across * change)
            add_cells(moments, ACROSS_ACROSS, row, at, across * across)


@shared_kernel
def propose(
    moments: np.ndarray, around: np.ndarray, disparity: np.ndarray, visible: np.ndarray, votes: np.ndarray
) -> None:
    """Put into `votes` each cell's weighted disparity and its weight, and then the same for its step across.

    `around` holds the first two moments over a wider window, which give the amount of blur.
    """
    for row in range(disparity.shape[0]):
        for at in range(0, disparity.shape[1], WIDTH):
            amount = load(around, (ERROR_BLUR, row, at), WIDTH) / (load(around, (BLUR_BLUR, row, at), WIDTH) + 0.1)
            amount = minimum(maximum(amount, -0.7), 2)
            explained = load(moments, (ERROR_BLUR, row, at), WIDTH) * 2 - amount * load(
                moments, (BLUR_BLUR, row, at), WIDTH
            )
            misfit = maximum(load(moments, (ERROR_ERROR, row, at), WIDTH) - amount * explained, 0) + _NOISE
            trust, own = load(visible, (row, at), WIDTH) + 0.05, load(disparity, (row, at), WIDTH)
            along, across = (
                load(moments, (ALONG_ALONG, row, at), WIDTH),
                load(moments, (ACROSS_ACROSS, row, at), WIDTH),
            )
            weight = trust / (misfit + along * _SLIP)
            pull = load(moments, (ALONG_ERROR, row, at), WIDTH) - amount * load(moments, (ALONG_BLUR, row, at), WIDTH)
            certainty = weight * along + trust * _INERTIA
            store(votes, (0, row, at), weight * pull + certainty * own)
            store(votes, (1, row, at), certainty)
            weight = (trust - 0.05) / (misfit + (along + across) * _SLIP)
            pull = load(moments, (ACROSS_ERROR, row, at), WIDTH) - amount * load(moments, (ACROSS_BLUR, row, at), WIDTH)
            store(votes, (2, row, at), weight * pull)
            store(votes, (3, row, at), weight * across)


@inline
def _tie(disparity: np.ndarray, level: np.ndarray, one: tuple[int, int], other: tuple[int, int]) -> Vector:
    depth = abs(load(disparity, one, WIDTH) - load(disparity, other, WIDTH))
    edge = abs(square_root(load(level, one, WIDTH)) - square_root(load(level, other, WIDTH)))
    return 1 / (depth * (1 / _DEPTH_EDGE) + edge * (1 / _LEVEL_EDGE) + (1 + 1 / _REACH))


@shared_kernel
def spread(votes: np.ndarray, light: np.ndarray, ties: np.ndarray, disparity: np.ndarray) -> None:
    """Spread the first two `votes` up to edges in depth and level by a recursive filter, and take the result."""
    rows, columns = disparity.shape
    for row in range(rows):
        for at in range(0, columns, WIDTH):
            left = min(at, columns - WIDTH - 1)
            store(ties, (row, left), _tie(disparity, light, (row, left), (row, left + 1)))
        tie, values, weights = ties[row], votes[0, row], votes[1, row]
        value, weight = values[0], weights[0]
        for step in range(columns - 1):
            kept = np.float32(1) - tie[step]
            values[step + 1] = value = value * tie[step] + values[step + 1] * kept
            weights[step + 1] = weight = weight * tie[step] + weights[step + 1] * kept
        for step in range(columns - 1):
            back = np.uint32(columns - 2 - step)
            kept = np.float32(1) - tie[back]
            values[back] = value = value * tie[back] + values[back] * kept
            weights[back] = weight = weight * tie[back] + weights[back] * kept
        for column in range(0, columns, WIDTH):
            store(ties, (row, column), _tie(disparity, light, (row, column), (max(row - 1, 0), column)))
    for step in range(1, 2 * rows - 1):
        row = step if step < rows else 2 * rows - 2 - step
        previous = row - 1 if step < rows else row + 1
        for index in range(2):
            for column in range(0, columns, WIDTH):
                own = load(votes, (index, row, column), WIDTH)
                passed = (load(votes, (index, previous, column), WIDTH) - own) * load(
                    ties, (max(row, previous), column), WIDTH
                )
                store(votes, (index, row, column), own + passed)
    for row in range(rows):
        for column in range(0, columns, WIDTH):
            own = load(disparity, (row, column), WIDTH)
            change = load(votes, (0, row, column), WIDTH) / load(votes, (1, row, column), WIDTH) - own
            store(disparity, (row, column), own + minimum(maximum(change, -_MAX_STEP), _MAX_STEP))


@shared_kernel
def step_across(votes: np.ndarray, rate: float, across: np.ndarray) -> None:
    """Follow what the lens model leaves of the misfit across the baseline. Without evidence it returns to 0."""
    for row in range(across.shape[0]):
        for at in range(0, across.shape[1], WIDTH):
            own = load(across, (row, at), WIDTH)
            step = (load(votes, (0, row, at), WIDTH) - own * 0.01) / (load(votes, (1, row, at), WIDTH) + 0.05)
            store(across, (row, at), minimum(maximum(own + step * rate + 1e-9, -_MAX_ACROSS), _MAX_ACROSS))
