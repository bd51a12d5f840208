"""Dictionaries of patches: the overcomplete DCT, coding by orthogonal matching pursuit, and learning by K-SVD."""

from typing import NamedTuple

import numpy as np

from streamfuse_kernels.published import pursuit

from ...workers import Workers


class Code(NamedTuple):
    """One row for each signal: the indices of its atoms, their coefficients padded with zeros, and what is left."""

    chosen: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray


def overcomplete_dct(size: int) -> np.ndarray:
    """The (4 size^2, size^2) separable cosines at twice the usual frequencies. All but the first have a mean of 0."""
    waves = np.cos(np.outer(np.arange(2 * size), np.arange(size)) * np.pi / (2 * size))
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.kron(waves, waves).astype(np.float32)


class Dictionary:
    """Up to 1024 float32 atoms of length 1, one a row."""

    def __init__(self, atoms: np.ndarray, workers: Workers) -> None:
        self.atoms, self._workers = atoms, workers
        count, length = atoms.shape
        pixels = np.zeros((length, -(-(length + count) // pursuit.WIDE) * pursuit.WIDE), np.float32)
        pixels[:, : length + count] = np.hstack([np.eye(length), atoms.T])
        table = np.empty((count, pixels.shape[1]), np.float32)
        pursuit.tabulate(atoms, pixels, table)
        self._tables = table, pixels

    def code(self, signals: np.ndarray, bound: float, most: int | None = None) -> Code:
        """Code each row until its residual is no longer than `bound`, or it has `most` atoms."""
        shape = len(signals), most or signals.shape[1]
        code = Code(np.zeros(shape, np.int16), np.empty(shape, np.float32), signals.copy())
        arguments = code.residuals, *self._tables, float(bound), code.chosen, code.weights
        self._workers.run(pursuit.pursue, len(signals), *arguments)
        return code

    def learn(self, signals: np.ndarray, bound: float, most: int, rounds: int) -> "Dictionary":
        """This dictionary fitted to `signals` by K-SVD (Aharon, Elad and Bruckstein, 2006). Unused atoms stay."""
        learned = self
        for _ in range(rounds):
            atoms, (chosen, weights, residuals) = learned.atoms.copy(), learned.code(signals, bound, most)
            users, slots = np.nonzero(weights)
            used, amounts = chosen[users, slots], weights[users, slots]
            for index in np.unique(used):
                uses = np.flatnonzero(used == index)
                pursuit.refit_atom(residuals, users[uses], amounts[uses], atoms[index])
            learned = Dictionary(atoms, self._workers)
        return learned
