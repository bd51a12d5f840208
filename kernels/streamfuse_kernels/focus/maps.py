"""The arrays that the focus kernels share.

Decisions are made for cells of 4x4 pixels. Maps of cells are padded to whole tiles of 16x16 cells; a band is one row
of tiles. Levels are counted in 16 bits, whatever the depth of the picture.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..simd import TILE, aligned_zeros

CELL = 4
SPAN = CELL * TILE
"""The pixels along one side of a tile."""
BLOCK = 8
"""Rows of cells that share one sample of the noise, and one view of the sharpest detail nearby."""
STRIP = 4 * TILE
"""Columns of cells that one task filters from top to bottom."""
SCRATCH_STEP = 4
"""Entries from one thread's scratch to the next one's. Nearer, each core would prefetch what the other writes."""


class Maps(NamedTuple):
    """What is known of the sources. Each array has one entry a source on its first axis, unless it says otherwise."""

    sharpness: np.ndarray
    """uint16, by cell: a quarter of the mean detail, which `measure` defines."""
    peaks: np.ndarray
    """uint16, by block and column of cells: the greatest sharpness."""
    brightness: np.ndarray
    """uint16, by cell: the mean level. Rows are a tile longer, so that every cell has one to its right."""
    movement: np.ndarray
    """uint8, by cell: how far the brightness moved since the last frame, in 16ths of an 8-bit level."""
    noise_samples: np.ndarray
    """float32, for each tile of each block: a sample of the noise's standard deviation, or else infinity."""
    bands: np.ndarray
    """float32, by band: the number of cells that moved far, and the greatest brightness."""
    noise: np.ndarray
    """float32: the noise's standard deviation."""
    scene: np.ndarray
    """Two float32: the step that stands for one 8-bit level, and 0 after a scene cut, else 1."""
    history: np.ndarray
    """int16, by cell, for each source but the first: its evidence so far."""
    lead: np.ndarray
    """float32, by cell, for each source but the first: how much sharper it is than the first, mostly within 1."""
    ties: np.ndarray
    """uint16, by cell, for all sources at once: how much of the decision passes to and from the cell above."""


class Corrections(NamedTuple):
    """The exposure matching that the sources still need, with one entry a source on each first axis."""

    scales: np.ndarray
    """float32: the gain and the offset of the luma, under which a source is measured."""
    active: np.ndarray
    """bool: whether the source is corrected where it is blended."""
    factors: np.ndarray
    """Those of `exposure_match.correct`."""


class Scratch(NamedTuple):
    """Working rows, with `SCRATCH_STEP` entries a thread on the first axis."""

    lines: np.ndarray
    """Padded rows at half the resolution, in a signed type twice as wide as the picture's."""
    luma: np.ndarray
    curvatures: np.ndarray
    peaks: np.ndarray
    nearby: np.ndarray
    summary: np.ndarray
    tile: np.ndarray
    turned: np.ndarray
    shares: np.ndarray
    corrected: np.ndarray
    taps: np.ndarray
    """For luma and for chroma, and for all threads: the two cells beside each of 16 samples, and their eighths."""


def new_maps(sources: int, rows: int, columns: int) -> Maps:
    """Maps for pictures of this many pixels."""
    bands, tiles = -(-rows // SPAN), -(-columns // SPAN)
    cells = bands * TILE, tiles * TILE
    return Maps(
        sharpness=aligned_zeros((sources, *cells), np.uint16),
        peaks=aligned_zeros((sources, cells[0] // BLOCK, cells[1]), np.uint16),
        brightness=aligned_zeros((sources, cells[0], cells[1] + TILE), np.uint16),
        movement=aligned_zeros((sources, *cells), np.uint8),
        noise_samples=np.full((sources, cells[0] // BLOCK * tiles), np.inf, np.float32),
        bands=np.zeros((sources, bands, 2), np.float32),
        noise=np.zeros(sources, np.float32),
        scene=np.zeros(2, np.float32),
        history=aligned_zeros((sources - 1, *cells), np.int16),
        lead=aligned_zeros((sources - 1, *cells), np.float32),
        ties=aligned_zeros(cells, np.uint16),
    )


def new_corrections(sources: int, dtype: DTypeLike) -> Corrections:
    """No correction yet, for pictures of type `dtype`."""
    factors = np.zeros((sources, 3, 4), np.int16 if np.dtype(dtype) == np.uint8 else np.float32)
    return Corrections(np.array([[1, 0]] * sources, np.float32), np.zeros(sources, np.bool_), factors)


def _taps(across: int) -> np.ndarray:
    left, eighths = np.divmod(np.arange(16) % 8 * 2 * across + 5, 2 * CELL)  # counted from the cell before the first
    return np.array([np.dstack(pair).ravel() for pair in ((left, left + 1), (8 - eighths, eighths))], np.uint8)


def new_scratch(threads: int, maps: Maps, dtype: DTypeLike, across: int) -> Scratch:
    """Scratch for pictures of type `dtype`, with `across` pixels of a row to a chroma sample."""
    sources, _, cells = maps.sharpness.shape
    entries = SCRATCH_STEP * (threads - 1) + 1
    wide = np.int16 if np.dtype(dtype) == np.uint8 else np.int32
    return Scratch(
        lines=aligned_zeros((entries, 2, 4, 2 * cells + 2 * SPAN), wide),
        luma=aligned_zeros((entries, 2, CELL * cells), dtype),
        curvatures=aligned_zeros((entries, 7, 2 * cells), wide),
        peaks=aligned_zeros((entries, cells + 2 * TILE), np.uint16),
        nearby=aligned_zeros((entries, sources, cells), np.float32),
        summary=aligned_zeros((entries, 6, cells), np.uint16),
        tile=aligned_zeros((entries, sources, TILE, cells), np.float32),
        turned=aligned_zeros((entries, 2, cells, TILE), np.float32),
        shares=aligned_zeros((entries, 2, sources - 1, cells + (across + 2) * TILE), np.uint8),
        corrected=aligned_zeros((entries, 2, CELL * CELL * cells), dtype),
        taps=np.array([_taps(1), _taps(across)]),
    )
