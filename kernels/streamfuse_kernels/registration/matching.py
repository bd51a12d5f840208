"""Compare pictures by the direction of their edges, which focus, exposure and wavelength leave alone."""

import numpy as np

from ..jit import kernel, shared_kernel
from ..simd import cast, fill, gather, load, load_within, store, store_within, total
from ..vectors import pair_sums

_RUN = 16
_DOUBLE_RUN = 2 * _RUN
_MAX_PAIRED = 128  # a factor up to which the sum of a block fits 31 bits
_NUMBERS = np.arange(_RUN, dtype=np.int32)
_MASKS = np.repeat(np.array([-1, 0], np.int32), _RUN)  # from item `_RUN - n` on, the first n lanes are set


@kernel
def shrink(plane: np.ndarray, factor: int, out: np.ndarray) -> None:
    """The means of `factor` by `factor` blocks of an 8 or 16 bit plane, as uint16 with the full range."""
    gain = np.float32(65535 / np.iinfo(plane.dtype).max / factor**2)
    width = out.shape[1]
    sums = np.zeros((width + 2 * _RUN) * factor, np.int32)
    for row in range(out.shape[0]):
        for at in range(0, width * factor, _RUN):
            own = fill(np.int32(0), _RUN)
            for line in range(row * factor, (row + 1) * factor):
                own += cast(load_within(plane, (line, at), _RUN), np.int32)
            store(sums, (at,), own)
        left = factor
        while left % 2 == 0 and factor <= _MAX_PAIRED:
            left //= 2
            for at in range(0, width * left, _RUN):
                store(sums, (at,), pair_sums(load(sums, (2 * at,), _DOUBLE_RUN)))
        for at in range(0, width, _RUN):
            totals = fill(np.float32(0), _RUN)
            if left == 1:
                totals = cast(load(sums, (at,), _RUN), np.float32)
            for part in range(left if left > 1 else 0):
                totals += cast(gather(sums, at * left + part, load(_NUMBERS, (0,), _RUN) * left, 1), np.float32)
            store_within(out, (row, at), cast(cast(totals * gain + 0.5, np.int32), np.uint16))


@kernel
def orient(plane: np.ndarray, softness: float, field: np.ndarray) -> None:
    """The normalised gradient field (Haber and Modersitzki, 2006) of a plane, at twice the gradient's angle.

    `field` is (2, rows, columns) float32: the cosine and sine, which are the same for an edge of either sign.
    They fade to 0 for gradients under `softness` times the mean gradient, and are 0 within 2 pixels of the border.
    """
    rows, columns = plane.shape
    field[:] = 0
    if min(rows, columns) < 5:
        return
    two, four, six = np.float32(2), np.float32(4), np.float32(6)
    smooth, vertical = np.empty(columns, np.float32), np.empty(columns, np.float32)
    overall = 0.0
    for row in range(2, rows - 2):
        a = plane[row - 2]
        b = plane[row - 1]
        c = plane[row]
        d = plane[row + 1]
        e = plane[row + 2]
        for at in range(columns):
            p, q, r, s, t = (
                np.float32(a[at]),
                np.float32(b[at]),
                np.float32(c[at]),
                np.float32(d[at]),
                np.float32(e[at]),
            )
            smooth[at], vertical[at] = p + t + four * (q + s) + six * r, t - p + two * (s - q)
        across = field[0, row]
        down = field[1, row]
        strength = np.float32(0)
        for at in range(columns - 4):
            x = smooth[at + 4] - smooth[at] + two * (smooth[at + 3] - smooth[at + 1])
            y = vertical[at] + vertical[at + 4] + four * (vertical[at + 1] + vertical[at + 3]) + six * vertical[at + 2]
            across[at + 2], down[at + 2] = x, y
            strength += abs(x) + abs(y)
        overall += float(strength)
    floor = np.float32((softness * overall / plane.size) ** 2 + 1)
    for row in range(2, rows - 2):
        across, down = field[0, row], field[1, row]
        for at in range(columns):
            x, y = across[at], down[at]
            weight = np.float32(1) / (x * x + y * y + floor)
            across[at], down[at] = (x * x - y * y) * weight, two * x * y * weight


@kernel
def correlate_tiles(
    first: np.ndarray, other: np.ndarray, shifts: np.ndarray, top: int, left: int, side: int, out: np.ndarray
) -> None:
    """out[i, j, k] = the product of two fields summed over tile (i, j), with `other` read `shifts[k]` further on.

    Tiles are squares of `side` from (top, left), and stay within the fields under each (column, row) shift.
    """
    width = out.shape[1] * side
    sums = np.empty(width, np.float32)
    for tile_row in range(out.shape[0]):
        for shift in range(len(shifts)):
            sums[:] = 0
            start = left + shifts[shift, 0]
            for row in range(top + tile_row * side, top + (tile_row + 1) * side):
                a, b = first[0, row, left:], first[1, row, left:]
                c, d = other[0, row + shifts[shift, 1], start:], other[1, row + shifts[shift, 1], start:]
                for column in range(width):
                    sums[column] += a[column] * c[column] + b[column] * d[column]
            for tile in range(out.shape[1]):
                product = np.float32(0)
                for column in range(side):
                    product += sums[np.uint32(tile * side + column)]
                out[tile_row, tile, shift] = product


@shared_kernel
def block_means(plane: np.ndarray, corners: np.ndarray, side: int, means: np.ndarray) -> None:
    """The means of squares of `side`, from some of their rows. `corners` (rows, columns, 2) are their left and top."""
    stride = max(side // 8, 1)
    scale = 1 / (side * len(range(stride // 2, side, stride)))
    for row in range(means.shape[0]):
        for column in range(means.shape[1]):
            left = corners[row, column, 0]
            top = corners[row, column, 1]
            sums = fill(np.int32(0), _RUN)
            for at in range(0, side, _RUN):
                own = fill(np.int32(0), _RUN)
                for line in range(top + stride // 2, top + side, stride):
                    own += cast(load_within(plane, (line, left + at), _RUN), np.int32)
                sums += own & load(_MASKS, (max(_RUN + at - side, 0),), _RUN)
            means[row, column] = total(sums) * scale


@kernel
def fit_shift(quarters: np.ndarray, source: np.ndarray, seen: np.ndarray, side: int) -> tuple[float, float, float]:
    """One Lucas-Kanade step with a gain and an offset: the shift across and down in pixels, and its standard error.

    `quarters` (patches, 4) are the means of the first picture's patches in squares of `side`, row by row. `source`
    (rows, columns) are the means of the same patches in the other, and count where they are `seen`.
    """
    terms = np.zeros((len(quarters), 5))  # 1, the mean, the two gradients, and what they are to explain
    sums = np.zeros((5, 5))
    for patch in range(len(quarters)):
        row, column = divmod(patch, source.shape[1])
        if seen[row, column]:
            top_left, top_right, bottom_left, bottom_right = quarters[patch]
            terms[patch, 0] = 1
            terms[patch, 1] = (top_left + top_right + bottom_left + bottom_right) / 4
            terms[patch, 2] = (top_right + bottom_right - top_left - bottom_left) / (2 * side)
            terms[patch, 3] = (bottom_left + bottom_right - top_left - top_right) / (2 * side)
            terms[patch, 4] = source[row, column]
            for one in range(5):
                for other in range(5):
                    sums[one, other] += terms[patch, one] * terms[patch, other]
    count = sums[0, 0]
    energies = np.empty(4)
    for pivot in range(4):  # Gauss-Jordan elimination
        energies[pivot] = sums[pivot, pivot] + 1e-6
        for other in range(5):
            sums[pivot, other] /= energies[pivot]
        for one in range(5):
            factor = sums[one, pivot] * (one != pivot)
            for other in range(5):
                sums[one, other] -= factor * sums[pivot, other]
    gain = sums[1, 4]
    if count < 32 or gain < 1e-3 or min(energies[2], energies[3]) < 1e-3:
        return 0.0, 0.0, np.inf
    # Defocus errs most at the edges that count most, so each patch brings its own variance (the HC3 estimator).
    variance = 0.0
    for patch in range(len(quarters)):
        residual = terms[patch, 4]
        for one in range(4):
            residual -= sums[one, 4] * terms[patch, one]
        across = terms[patch, 2] / energies[2]
        down = terms[patch, 3] / energies[3]
        leverage = min(across * terms[patch, 2] + down * terms[patch, 3], 0.9)
        variance += (across * across + down * down) * (residual / (1 - leverage)) ** 2
    return sums[2, 4] / gain, sums[3, 4] / gain, np.sqrt(variance) / gain


@kernel
def count_mismatches(means: np.ndarray, seen: np.ndarray) -> int:
    """How many of the `seen` blocks differ between two pictures by more than exposure and defocus can explain.

    `means` is (2, rows, columns). Exposure is a gain, with or without an offset. Defocus moves light between
    neighbouring blocks, so a block may differ by a share of the contrast around it.
    """
    _, rows, columns = means.shape
    count = ours = theirs = our_squares = their_squares = 0.0
    for row in range(rows):
        for column in range(columns):
            if seen[row, column]:
                own, other = means[0, row, column], means[1, row, column]
                count += 1
                ours += own
                theirs += other
                our_squares += own * own
                their_squares += other * other
    if not count:
        return 0
    ours = ours / count + 1e-3
    theirs = theirs / count + 1e-3
    gain = ours / theirs
    slope = np.sqrt((abs(our_squares / count - ours * ours) + 1) / (abs(their_squares / count - theirs * theirs) + 1))
    slope = min(max(slope, gain / 2), gain * 2)
    with_gain = with_offset = 0
    for row in range(rows):
        for column in range(columns):
            own, other = means[0, row, column], means[1, row, column]
            error = abs(own - other * gain)
            other_error = abs(own - ours - (other - theirs) * slope)
            tolerance = 3 + 0.06 * (ours + own)
            if not seen[row, column] or max(error, other_error) < tolerance:
                continue
            our_step = their_step = 0.0
            for near in range(max(row - 1, 0), min(row + 2, rows)):
                for beside in range(max(column - 1, 0), min(column + 2, columns)):
                    our_step = max(our_step, abs(means[0, near, beside] - own))
                    their_step = max(their_step, abs(means[1, near, beside] - other))
            tolerance += 0.25 * min(our_step, their_step * gain)
            with_gain += error > tolerance
            with_offset += other_error > tolerance
    return min(with_gain, with_offset)
