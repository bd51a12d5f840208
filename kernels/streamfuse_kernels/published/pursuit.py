"""Sparse coding of patches: orthogonal matching pursuit, and the dictionary update of K-SVD."""

import numpy as np

from ..jit import inline, kernel

_INDEX_BITS = 0x3FF  # room for 1024 atoms in the low bits of a float
_DEPENDENT = np.float32(1e-5)


@inline
def _energy(values: np.ndarray) -> np.float32:
    total = np.float32(0)
    for index in range(values.size):
        total += values[index] * values[index]
    return total


@inline
def _strongest(bits: np.ndarray) -> int:
    """The index of the largest magnitude among floats seen as int32, found by one integer maximum, which vectorises."""
    best = np.int32(0)
    for index in range(bits.size):
        best = max(best, np.int32((bits[index] & (0x7FFFFFFF ^ _INDEX_BITS)) | index))
    return best & _INDEX_BITS


@inline
def _subtract(factors: np.ndarray, rows: np.ndarray, count: int, out: np.ndarray) -> None:
    """out -= factors[:count] . rows[:count]."""
    whole = count - count % 4
    for first in range(0, whole, 4):
        a, b, c, d = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
        ka, kb, kc, kd = factors[first], factors[first + 1], factors[first + 2], factors[first + 3]
        for index in range(out.size):
            out[index] -= ka * a[index] + kb * b[index] + kc * c[index] + kd * d[index]
    for last in range(whole, count):
        a, ka = rows[last], factors[last]
        for index in range(out.size):
            out[index] -= ka * a[index]


@kernel
def pursue(
    signals: np.ndarray,
    table: np.ndarray,
    transposed: np.ndarray,
    bound: float,
    chosen: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Code signals `start` to `stop` until the residual's length is within `bound`, and leave the residuals in them.

    Row k of `table` is atom k's inner product with every atom, then the atom itself, of length 1; `transposed` has the
    atoms as columns. Each signal's atoms go to its row of `chosen` and their coefficients, then zeros, to `weights`.
    The state and the orthonormal directions have the layout of `table`, so one update serves residual and products.
    """
    length, atoms = transposed.shape
    most, enough = chosen.shape[1], np.float32(bound * bound)
    state, directions = np.empty(atoms + length, np.float32), np.empty((most, atoms + length), np.float32)
    triangle = np.empty((most, most), np.float32)
    products, residual, bits = state[:atoms], state[atoms:], state[:atoms].view(np.int32)
    for item in range(start, stop):
        signal, coefficients, used = signals[item], weights[item], 0
        coefficients[:] = 0
        if _energy(signal) <= enough:
            continue
        products[:] = 0
        for index in range(length):
            residual[index], signal[index] = signal[index], -signal[index]
        _subtract(signal, transposed, length, products)
        while used < most and _energy(residual) > enough:
            atom = _strongest(bits)
            direction, overlaps, entry = directions[used], triangle[used], table[atom]
            for earlier in range(used):
                overlaps[earlier] = directions[earlier, atom]
            for index in range(entry.size):
                direction[index] = entry[index]
            _subtract(overlaps, directions, used, direction)
            if direction[atom] < _DEPENDENT:
                break
            scale = np.float32(1) / np.sqrt(direction[atom])
            amount = products[atom] * scale
            for index in range(state.size):
                direction[index] *= scale
                state[index] -= amount * direction[index]
            chosen[item, used], coefficients[used], overlaps[used] = atom, amount, scale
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
            lack, weight = residuals[users[user]], weights[user]
            for index in range(atom.size):
                fitted[index] += weight * lack[index]
        norm = np.sqrt(_energy(fitted))
        if norm < 1e-12:
            break
        for index in range(atom.size):
            atom[index] = fitted[index] / norm
        for user in range(users.size):
            lack, weight = residuals[users[user]], np.float32(0)
            for index in range(atom.size):
                weight += lack[index] * atom[index]
            weights[user] = weight
    for user in range(users.size):
        for index in range(atom.size):
            residuals[users[user], index] -= weights[user] * atom[index]
