"""Choose and code a patch's atoms.

The histogram dictionary (Li, eq. 3.5 to 3.14 and 3.21) holds the whole patches nearby whose histograms are closest.
Coding is by non-negative orthogonal matching pursuit (eq. 3.15 to 3.17).
"""

import numpy as np

from ..jit import inline, kernel
from . import LEVEL

BINS = 8
"""One byte each of a 64-bit word, so that one addition adds two histograms."""
FINEST_BIN = 2 * LEVEL
_RINGS = 4
_BYTE_SUM = np.uint64(0x0101010101010101)

Real = np.float32
_SWEEPS = 30
_RIDGE = Real(0.05)


@inline
def _one_count(value: np.uint16, low: np.float32, per_bin: np.float32) -> np.uint64:
    """The histogram of one pixel."""
    place = min(max((np.float32(value) - low) * per_bin, np.float32(0)), np.float32(BINS - 1))
    return np.uint64(1) << np.uint64(8 * np.int32(place))


@kernel
def histogram_distances(
    channel: np.ndarray, known: np.ndarray, row: int, column: int, top: int, left: int, out: np.ndarray
) -> None:
    """The l1 distances of histograms, from the patch whose top left pixel is (`row`, `column`) to many others.

    `out` (rows, columns) stands for the patches that start at (`top`, `left`) and on. Only the pixels that are set in
    `known` (side, side; at most 127) count, in every patch. The six inner bins span the values of the first patch.
    """
    side = len(known)
    rows, columns = out.shape
    lowest, highest = np.float32(65535), np.float32(0)
    for down, right in np.ndindex(side, side):
        if known[down, right]:
            value = np.float32(channel[row + down, column + right])
            lowest, highest = min(lowest, value), max(highest, value)
    width = max(float((highest - lowest + LEVEL) / (BINS - 2)), FINEST_BIN)
    low = np.float32((lowest + highest - BINS * width) / 2)
    per_bin = np.float32(1 / width)
    wanted = np.uint64(0)
    for down, right in np.ndindex(side, side):
        if known[down, right]:
            wanted += _one_count(channel[row + down, column + right], low, per_bin)
    # Running sums along the rows give the histogram of any run of pixels. Their carries cancel in the difference.
    span = columns + side
    sums = np.empty((rows + side) * span, np.uint64)
    for down in range(rows + side - 1):
        pixels = channel[top + down, left:]
        counts = sums[down * span + 1 :]
        for right in range(span - 1):
            counts[right] = _one_count(pixels[right], low, per_bin)
        sums[down * span] = 0
    running = np.uint64(0)
    for index in range((rows + side - 1) * span):
        running += sums[index]
        sums[index] = running
    found = np.zeros(rows * span, np.uint64)
    for down, right in np.ndindex(side, side):
        if known[down, right] and (right == 0 or not known[down, right - 1]):
            end = right + 1
            while end < side and known[down, end]:
                end += 1
            before, after = sums[down * span + right :], sums[down * span + end :]
            for index in range(found.size - side):
                found[index] += after[index] - before[index]
    _subtract(found, wanted, span, out)


@inline
def _subtract(found: np.ndarray, wanted: np.uint64, span: int, out: np.ndarray) -> None:
    """Sum the absolute differences of the bytes. No count reaches 128, so the top bit of each takes its borrow."""
    tops = _BYTE_SUM << np.uint64(7)
    seven = np.uint64(7)
    for row in range(len(out)):
        words = found[row * span :]
        target = out[row]
        for column in range(target.size):
            excess = (words[column] | tops) - wanted
            ahead = excess & tops
            # Both histograms have one total, so the bins that are ahead make up half of the distance.
            half = ((excess & (ahead - (ahead >> seven))) * _BYTE_SUM) >> np.uint64(56)
            target[column] = half + half


@kernel
def nearest(distances: np.ndarray, whole: np.ndarray, top: int, left: int, by_max: bool, out: np.ndarray) -> int:
    """Write the flat positions of the nearest patches to `out`, and count them.

    `distances` is uint8 (channels, rows, columns) for the patches from (`top`, `left`) on, and `whole` marks the top
    left pixels of the picture's patches that lack nothing. Among equals, those in the middle of the search go first.
    """
    channels, rows, columns = distances.shape
    never = 256 * channels * _RINGS
    keys = np.zeros((rows, columns), np.int32)
    counts = np.zeros(never + 1, np.int32)
    per_ring = np.float32(_RINGS / (max(rows, columns) + 1))
    for row in range(rows):
        key = keys[row]
        usable = whole[top + row, left:]
        for channel in range(channels):
            values = distances[channel, row]
            for column in range(columns):
                key[column] = max(key[column], values[column]) if by_max else key[column] + values[column]
        for column in range(columns):
            ring = np.int32(np.float32(max(abs(2 * row - rows), abs(2 * column - columns))) * per_ring)
            key[column] = key[column] * _RINGS + ring if usable[column] else never
        for column in range(columns):
            if usable[column]:
                counts[key[column]] += 1
    limit = 0
    room = out.size
    while limit < never - 1 and counts[limit] < room:
        room -= counts[limit]
        limit += 1
    count = 0
    for row in range(rows):
        for column in range(columns):
            if keys[row, column] < limit or (keys[row, column] == limit and room > 0):
                room -= keys[row, column] == limit
                out[count] = (top + row) * whole.shape[1] + left + column
                count += 1
    return count


@kernel
def search_corner(whole: np.ndarray, row: int, column: int, reach: int) -> tuple[int, int]:
    """Where to centre a search: here, or deep in a hole, at the first whole patch in any of eight directions."""
    for distance in range(1, max(whole.shape)):
        for down in (row - distance, row, row + distance):
            for right in (column - distance, column, column + distance):
                if 0 <= down < whole.shape[0] and 0 <= right < whole.shape[1] and whole[down, right]:
                    return (row, column) if distance <= reach // 2 else (down, right)
    return row, column


@inline
def _dot(first: np.ndarray, second: np.ndarray) -> Real:
    total = Real(0)
    for index in range(first.size):
        total += first[index] * second[index]
    return total


@kernel
def differences(picture: np.ndarray, known: np.ndarray, corner: int, positions: np.ndarray) -> np.ndarray:
    """For each flat position, its patch minus the one at `corner`, on the `known` pixels: float32, in 8-bit levels."""
    channels, rows, columns = picture.shape
    flat = picture.reshape(-1)
    places = np.empty(channels * known.size, np.uint64)
    count = 0
    for channel in range(channels):
        for down in range(len(known)):
            for right in range(len(known)):
                if known[down, right]:
                    places[count] = (channel * rows + down) * columns + right
                    count += 1
    target = np.empty(count, Real)
    out = np.empty((positions.size, count), Real)
    for index in range(count):
        target[index] = flat[np.uint64(corner) + places[index]]
    for atom in range(positions.size):
        start = np.uint64(positions[atom])
        for index in range(count):
            out[atom, index] = (Real(flat[start + places[index]]) - target[index]) * Real(1 / LEVEL)
    return out


@kernel
def pursue(misses: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> int:
    """Choose rows of `misses` (atoms minus the target) and weights for them, so that their weighted sum is small.

    The weights are not negative and add up to 1, which keeps the fill within the picture's colours and true when the
    light changes. That is non-negative least squares with one more equation, sum = 1, and then a division by the sum.
    Gives the number chosen, at most the size of `weights`.
    """
    atoms = len(misses)
    maximum = weights.size
    norms = np.empty(atoms, Real)
    residual = np.zeros(misses.shape[1], Real)
    minimum = Real(np.inf)
    for atom in range(atoms):
        norms[atom] = _dot(misses[atom], misses[atom])
        minimum = min(minimum, norms[atom])
    # The squared factor of the extra equation. The optimum does not depend on it; at this size it is reached soonest.
    tie = minimum + Real(1e-3)
    total = Real(0)
    gram = np.empty((maximum, maximum), Real)
    for count in range(maximum):
        best = -1
        best_score = Real(1e-5) * tie
        for atom in range(atoms):
            match = tie * (Real(1) - total) - _dot(misses[atom], residual)
            if match > 0 and match * match > best_score * (norms[atom] + tie):
                taken = False
                for earlier in range(count):
                    taken |= chosen[earlier] == atom
                if not taken:
                    best = atom
                    best_score = match * match / (norms[atom] + tie)
        if best < 0:
            maximum = count
            break
        chosen[count] = best
        weights[count] = 0
        for other in range(count + 1):
            gram[count, other] = gram[other, count] = _dot(misses[best], misses[chosen[other]]) + tie
        # A few known pixels can be fitted too well. The ridge spreads the weight over atoms that are about as good.
        gram[count, count] += _RIDGE * norms[best]
        for _ in range(_SWEEPS):
            for one in range(count + 1):
                gradient = tie
                for other in range(count + 1):
                    gradient -= gram[one, other] * weights[other]
                weights[one] = max(weights[one] + gradient / gram[one, one], Real(0))
        total = Real(0)
        residual.fill(0)
        for one in range(count + 1):
            total += weights[one]
            miss = misses[chosen[one]]
            weight = weights[one]
            for index in range(residual.size):
                residual[index] += weight * miss[index]
    for one in range(maximum):
        weights[one] /= total
    return maximum
