"""Code a patch by non-negative orthogonal matching pursuit, and paint its missing pixels (Li, eq. 3.15 to 3.18)."""

import numpy as np

from ..jit import inline, kernel
from . import LEVEL

Real = np.float32
_SWEEPS = 30
_RIDGE = Real(0.05)
_FAR = Real(0.02)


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
    flat, places, count = picture.reshape(-1), np.empty(channels * known.size, np.uint64), 0
    for channel, down, right in np.ndindex(channels, len(known), len(known)):
        if known[down, right]:
            places[count] = (channel * rows + down) * columns + right
            count += 1
    target, out = np.empty(count, Real), np.empty((positions.size, count), Real)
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
    atoms, most = len(misses), weights.size
    norms, residual = np.empty(atoms, Real), np.zeros(misses.shape[1], Real)
    least = Real(np.inf)
    for atom in range(atoms):
        norms[atom] = _dot(misses[atom], misses[atom])
        least = min(least, norms[atom])
    # The squared factor of the extra equation. The optimum does not depend on it; at this size it is reached soonest.
    tie, total, gram = least + Real(1e-3), Real(0), np.empty((most, most), Real)
    for count in range(most):
        best, best_score = -1, Real(1e-5) * tie
        for atom in range(atoms):
            match = tie * (Real(1) - total) - _dot(misses[atom], residual)
            if match > 0 and match * match > best_score * (norms[atom] + tie):
                taken = False
                for earlier in range(count):
                    taken |= chosen[earlier] == atom
                if not taken:
                    best, best_score = atom, match * match / (norms[atom] + tie)
        if best < 0:
            most = count
            break
        chosen[count], weights[count] = best, 0
        for other in range(count + 1):
            gram[count, other] = gram[other, count] = _dot(misses[best], misses[chosen[other]]) + tie
        # A few known pixels can be fitted too well. The ridge spreads the weight over atoms that are about as good.
        gram[count, count] += _RIDGE * norms[best]
        for _ in range(_SWEEPS):
            for one in range(count + 1):
                slope = tie
                for other in range(count + 1):
                    slope -= gram[one, other] * weights[other]
                weights[one] = max(weights[one] + slope / gram[one, one], Real(0))
        total = Real(0)
        residual.fill(0)
        for one in range(count + 1):
            total += weights[one]
            miss, weight = misses[chosen[one]], weights[one]
            for index in range(residual.size):
                residual[index] += weight * miss[index]
    for one in range(most):
        weights[one] /= total
    return most


@kernel
def paint(
    picture: np.ndarray,
    when: np.ndarray,
    corners: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
    nearness: np.ndarray,
    errors: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Fill the pixels of steps `start` to `stop`, each from the patches at its `positions` (steps, atoms) by `weights`.

    What the atoms miss on the known pixels is carried into the filled ones by `nearness` (patch pixels, patch pixels),
    so that no seam shows; its mean square, in 8-bit levels, goes to `errors`. A step with no weight interpolates.
    """
    channels, columns, size = len(picture), picture.shape[2], len(nearness)
    side, marks = int(np.sqrt(size) + 0.5), when.reshape(-1)
    places = np.empty(size, np.uint64)
    for index in range(size):
        places[index] = index // side * columns + index % side
    known, guess, miss = np.empty(size, Real), np.empty(size, Real), np.empty(size, Real)
    for step in range(start, stop):
        corner, error = np.uint64(corners[step]), Real(0)
        for index in range(size):
            known[index] = marks[corner + places[index]] < step
        count = _dot(known, known)
        for channel in range(channels):
            flat = picture[channel].reshape(-1)
            for index in range(size):
                miss[index] = flat[corner + places[index]]
            guess.fill(_dot(miss, known) / count)
            mean = guess[0]
            for atom in range(weights.shape[1]):
                weight, source = weights[step, atom], np.uint64(positions[step, atom])
                if weight > 0:
                    for index in range(size):
                        guess[index] += weight * (Real(flat[source + places[index]]) - mean)
            for index in range(size):
                miss[index] = known[index] * (miss[index] - guess[index])
            error += _dot(miss, miss)
            for index in range(size):
                if marks[corner + places[index]] == step:
                    near = nearness[index]
                    value = guess[index] + _dot(near, miss) / (_dot(near, known) + _FAR)
                    flat[corner + places[index]] = np.int32(min(max(value + Real(0.5), Real(0)), Real(65535)))
        errors[step] = error / (count * channels * LEVEL**2)
