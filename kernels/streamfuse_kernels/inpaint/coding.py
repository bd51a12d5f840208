"""Code a patch by non-negative orthogonal matching pursuit (Li, eq. 3.15 to 3.17)."""

import numpy as np

from ..jit import inline, kernel
from . import LEVEL

Real = np.float32
_SWEEPS = 30
_RIDGE = Real(0.05)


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
    for channel in range(channels):
        for down in range(len(known)):
            for right in range(len(known)):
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
