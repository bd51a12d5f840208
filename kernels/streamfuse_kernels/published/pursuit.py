"""Sparse coding of patches: orthogonal matching pursuit, and the dictionary update of K-SVD."""

import numpy as np

from ..jit import inline, kernel
from ..simd import load, store

WIDE = 64
"""The rows of a table are padded to a multiple of this, the number of sums that stay in registers."""
_INDEX_BITS = 0x3FF  # room for 1024 atoms in the low bits of a float
_DEPENDENT = np.float32(1e-5)


@inline
def _aligned(size: int) -> np.ndarray:
    """Floats that start on a cache line, so that no vector straddles two."""
    spare = np.empty(size + 16, np.float32)
    skip = -np.int64(spare.ctypes.data) % 64 // 4
    return spare[skip : skip + size]


@inline
def _energy(values: np.ndarray) -> np.float32:
    total = np.float32(0)
    for index in range(values.size):
        total += values[index] * values[index]
    return total


@inline
def _strongest(bits: np.ndarray) -> np.int32:
    """The index of the largest magnitude among floats seen as int32, found by one integer maximum, which vectorises."""
    best = np.int32(0)
    for index in range(bits.size):
        best = max(best, np.int32((bits[index] & (0x7FFFFFFF ^ _INDEX_BITS)) | index))
    return best & _INDEX_BITS


@inline
def _project(table: np.ndarray, signal: np.ndarray, state: np.ndarray) -> None:
    """state = signal . table."""
    for left in range(0, state.size, WIDE):
        total = load(table, (0, left), WIDE) * signal[0]
        for row in range(1, signal.size):
            total += load(table, (row, left), WIDE) * signal[row]
        store(state, (left,), total)


@kernel
def tabulate(atoms: np.ndarray, pixels: np.ndarray, table: np.ndarray) -> None:
    """table = atoms . pixels, on this thread alone, which BLAS does not promise."""
    for atom in range(len(atoms)):
        _project(pixels, atoms[atom], table[atom])


@kernel
def pursue(
    signals: np.ndarray,
    table: np.ndarray,
    pixels: np.ndarray,
    bound: float,
    chosen: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Code signals `start` to `stop` until the residual's length is within `bound`, and leave the residuals in them.

    Row k of `table` is atom k, of length 1, followed by its inner product with every atom; `pixels` has such a row for
    each unit impulse. Each signal's atoms go to its row of `chosen` and their coefficients, then zeros, to `weights`.
    The state and the orthonormal directions have that layout too, so one update serves residual and products.
    """
    atoms, width = table.shape
    length = len(pixels)
    maximum = chosen.shape[1]
    enough = np.float32(bound * bound)
    state = _aligned(width)
    directions = _aligned(maximum * width).reshape(maximum, width)
    triangle = np.empty((maximum, maximum), np.float32)
    residual = state[:length]
    bits = state[length : length + atoms].view(np.int32)
    for item in range(start, stop):
        signal = signals[item]
        coefficients = weights[item]
        used = 0
        coefficients[:] = 0
        if _energy(signal) <= enough:
            continue
        _project(pixels, signal, state)
        while used < maximum and _energy(residual) > enough:
            atom = _strongest(bits)
            novelty = np.float32(1)
            for earlier in range(used):
                triangle[used, earlier] = overlap = directions[earlier, length + atom]
                novelty -= overlap * overlap
            if novelty < _DEPENDENT:
                break
            scale = np.float32(1) / np.sqrt(novelty)
            amount = state[length + atom] * scale
            for left in range(0, width, WIDE):
                direction = load(table, (atom, left), WIDE)
                for earlier in range(used):
                    direction -= load(directions, (earlier, left), WIDE) * triangle[used, earlier]
                direction *= scale
                store(directions, (used, left), direction)
                store(state, (left,), load(state, (left,), WIDE) - direction * amount)
            chosen[item, used] = atom
            coefficients[used] = amount
            triangle[used, used] = scale
            used += 1
        for last in range(used - 1, -1, -1):
            overlaps = triangle[last]
            coefficients[last] = amount = coefficients[last] * overlaps[last]
            for earlier in range(last):
                coefficients[earlier] -= amount * overlaps[earlier]
        for index in range(length):
            signal[index] = residual[index]


@kernel
def refit_atom(residuals: np.ndarray, users: np.ndarray, weights: np.ndarray, atom: np.ndarray) -> None:
    """One step of K-SVD: make `atom` and its `weights` the best rank-one fit of what its `users` lack without it.

    The singular vectors come from power iterations, which start close to them.
    """
    fitted = np.empty_like(atom)
    for user in range(users.size):
        for index in range(atom.size):
            residuals[users[user], index] += weights[user] * atom[index]
    for _ in range(3):
        fitted[:] = 0
        for user in range(users.size):
            lack = residuals[users[user]]
            weight = weights[user]
            for index in range(atom.size):
                fitted[index] += weight * lack[index]
        norm = np.sqrt(_energy(fitted))
        if norm < 1e-12:
            break
        for index in range(atom.size):
            atom[index] = fitted[index] / norm
        for user in range(users.size):
            lack = residuals[users[user]]
            weight = np.float32(0)
            for index in range(atom.size):
                weight += lack[index] * atom[index]
            weights[user] = weight
    for user in range(users.size):
        for index in range(atom.size):
            residuals[users[user], index] -= weights[user] * atom[index]
