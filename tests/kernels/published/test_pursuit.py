import numpy as np
import pytest

from streamfuse.methods.published.sparse_coding import Dictionary, overcomplete_dct
from streamfuse.util.workers import Workers
from streamfuse_kernels.published import planes, pursuit
from tests.methods.published import plain

from .cases import any_case, close


def unit_atoms(random, count, length):
    atoms = random.normal(size=(count, length))
    return (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).astype(np.float32)


def rebuilt(code, atoms):
    return np.einsum("sk,skl->sl", code.weights, atoms[code.chosen], dtype=float)


@any_case(rows=30, columns=100)
def test_pursuit_chooses_and_fits_as_least_squares_does(case):
    length, spare = case.shape
    atoms = unit_atoms(case.random, length + spare + 7, length + 7)
    signals = case.random.normal(0, 30, (4, length + 7)).astype(np.float32)
    code = Dictionary(atoms, Workers(2)).code(signals, 20, maximum=6)
    for signal, chosen, weights in zip(signals, code.chosen, code.weights, strict=True):
        plain_chosen, plain_weights = plain.pursuit(signal, atoms, 20, 6)
        assert list(chosen[weights != 0]) == plain_chosen
        close(weights[weights != 0], plain_weights, 0.01)
    close(rebuilt(code, atoms) + code.residuals, signals, 0.01)


@pytest.mark.parametrize("size", [3, 8, 16])
def test_pursuit_reaches_the_error_on_the_roughest_patches(size):
    atoms = overcomplete_dct(size)
    signals = np.random.default_rng(0).choice(np.float32([-128, 127]), (50, size**2))
    code = Dictionary(atoms, Workers()).code(signals, 0.1)
    assert np.linalg.norm(rebuilt(code, atoms) - signals, axis=1).max() < 0.11


def test_pursuit_stops_when_the_atoms_do_not_span_the_signal():
    code = Dictionary(np.float32([[1, 0, 0], [1, 0, 0]]), Workers()).code(np.float32([[3, 4, 0]]), 0.1)
    assert code.weights.tolist() == [[3, 0, 0]]
    assert code.residuals.tolist() == [[0, 4, 0]]


@any_case(rows=30, columns=64)
def test_a_refitted_atom_is_the_first_singular_vector(case):
    rows, length = case.shape
    atom = unit_atoms(case.random, 1, length)[0]
    weights = case.random.uniform(50, 90, rows).astype(np.float32)
    residuals = np.repeat(case.plane(3, -3), 2, axis=0)
    before = residuals.copy()
    lack = residuals[::2] + np.outer(weights, atom)
    pursuit.refit_atom(residuals, np.arange(0, 2 * rows, 2), weights, atom)
    left, values, right = np.linalg.svd(lack.astype(float))
    close(np.outer(weights, atom), values[0] * np.outer(left[:, 0], right[0]), 0.01)
    close(residuals[::2], lack - np.outer(weights, atom))
    assert np.array_equal(residuals[1::2], before[1::2])


def test_k_svd_finds_the_atoms_that_made_the_signals():
    random = np.random.default_rng(0)
    truth = unit_atoms(random, 30, 20)
    signals = np.float32([random.normal(0, 10, 2) @ truth[random.choice(30, 2, replace=False)] for _ in range(1500)])
    learned = Dictionary(unit_atoms(random, 30, 20), Workers()).learn(signals, 0.01, 2, 40)
    assert np.mean(abs(truth @ learned.atoms.T).max(axis=1) > 0.99) >= 0.8


@any_case(rows=20, columns=20)
def test_patches_are_gathered_and_scattered(case):
    plane = case.plane()
    (rows, columns) = case.shape
    tops, lefts = (case.random.integers(0, side, 9) for side in case.shape)
    gathered = np.empty((9, 16), np.float32)
    out = np.zeros_like(plane)
    sums = np.zeros((rows + 4, columns + 4))
    planes.gather(plane, tops, lefts, 4, gathered)
    planes.scatter(gathered, tops, lefts, 4, out)
    for top, left, patch in zip(tops, lefts, gathered.reshape(9, 4, 4), strict=True):
        assert np.array_equal(patch, np.pad(plane, (0, 4), "edge")[top : top + 4, left : left + 4])
        sums[top : top + 4, left : left + 4] += patch
    close(out, sums[:rows, :columns])
