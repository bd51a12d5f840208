"""The published methods: pursuit against SPAMS, `recursive` against OpenCV, and the patch methods' memory."""

import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import streamfuse
from streamfuse.methods.published.sparse_coding import Dictionary, Grid, overcomplete_dct
from streamfuse.util.workers import Workers
from tests.methods.published.scenes import PUBLISHED, fuse, partly_sharp, photograph
from tests.support import peers, pictures

from .figure import Figure, costs, faster, median_seconds

_FULL_HD = 1080, 1920
_PATCHES = 10_000
_GIGABYTE = 10**9


def _pursuit():
    import spams

    plane = pictures("focus/lab")[0].astype(np.float32)
    atoms = overcomplete_dct(8)
    grid = Grid(plane.shape, 8, 1)
    signals = grid.gather(plane, np.random.default_rng(0).choice(grid.count, _PATCHES, replace=False))
    signals -= signals.mean(axis=1, keepdims=True)
    for bound in 0.1, 20:
        # Both make their table of inner products inside the timing. SPAMS takes the squared error.
        ours = median_seconds(lambda bound=bound: Dictionary(atoms, Workers(1)).code(signals, bound), 5, 1)
        peer = median_seconds(lambda bound=bound: spams.omp(signals.T, atoms.T, eps=bound**2, numThreads=1), 5, 1)
        yield faster(f"OMP, {_PATCHES:,} patches to error {bound}, one thread", ours, "SPAMS", peer, at_least=1)


def _seconds(method, pair, repeats, warm_up):
    with streamfuse.Fuser(method=method, align="off", match_exposure=False, threads=1) as fuser:
        return median_seconds(lambda: fuser.push(pair), repeats, warm_up)


def _speeds():
    pair = partly_sharp(photograph("coffee", _FULL_HD))
    peer = "OpenCV's recursive", statistics.median(peers.baseline_seconds("recursive", [pair] * 9)[2:])
    yield faster("`recursive`, 1080p grey, one thread", _seconds("recursive", pair, 15, 2), *peer, at_least=3)
    for method in PUBLISHED:
        if method not in ("recursive", "sparse", "segment-graph"):
            yield costs(f"`{method}`, 1080p grey, one thread", _seconds(method, pair, 5, 1), *peer)


def _patch_speeds():
    pair = pictures("focus/clock256")
    peer = statistics.median(peers.baseline_seconds("recursive", [pair] * 9)[2:])
    for method in "sparse", "segment-graph":
        fuse([source[:16, :16] for source in pair], method)
        yield costs(f"`{method}`, 256x256 grey, one thread", _seconds(method, pair, 1, 0), "OpenCV's recursive", peer)


def _peak_bytes(method):
    """A loose error saves minutes. It changes no allocation: every patch has room for all its atoms."""
    fuse(partly_sharp(photograph("coffee", _FULL_HD, colour=True)), method, error=100)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _memory():
    for method in "sparse", "segment-graph":
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            peak = process.submit(_peak_bytes, method).result()
        name = f"`{method}`, 1080p RGB, peak memory of the process"
        yield Figure(name, f"{peak / 1e6:.0f} MB", "", "", "under 1 GB", peak < _GIGABYTE)


def figures():
    yield from _memory()  # first, because a child's peak starts at its parent's size
    yield from _pursuit()
    yield from _speeds()
    yield from _patch_speeds()
