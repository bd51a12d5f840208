"""Where the pyramids lie in memory, and how the work on them is cut into tasks.

Level 0 has a cell for each 4x4 pixels. Cells are float32, and count in 8-bit grey levels. Every plane of every level
lies in one flat array, `maps`, with rows padded so that a vector may overhang either end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..simd import aligned_zeros
from ..tasks import part

CELL = 4
SIMD_WIDTH = 16
"""The cells in a vector."""
SPAN = CELL * SIMD_WIDTH
"""The pixels under them, along a row."""
_TASK_CELLS = 4800  # some tens of microseconds of work
_MIN_TASK_ROWS = 8
_CACHED_BYTES = 6 << 20  # of sources: with their maps and their past, more would overflow a last-level cache

Level = tuple[int, int, int, int]
"""Rows, columns, the place in `maps` of the first cell, and the step from row to row."""
Task = tuple[int, int, int, int]
"""A job, a level, and the rows from `start` to `stop`."""


class Scratch(NamedTuple):
    """Padded working rows, with one entry a thread on the first axis."""

    pixels: np.ndarray
    sums: np.ndarray
    """Unsigned, twice as wide as a pixel."""
    lines: np.ndarray
    """Signed, twice as wide as a pixel: two rows for each source."""
    cells: np.ndarray
    ahead: bool
    """Whether to fetch rows before they are needed, as the frames come from main memory."""


def new_pyramid(
    shape: tuple[int, int], planes: int, top_side: int, minimum_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `maps` and the table of levels for a picture, halving until a side has at most `top_side` cells."""
    rows, columns = (-(-side // CELL) for side in shape)
    levels: list[Level] = []
    origin = SIMD_WIDTH
    while len(levels) < minimum_count or min(levels[-1][:2]) > top_side:
        stride = columns + -columns % SIMD_WIDTH + SIMD_WIDTH
        levels.append((rows, columns, origin, stride))
        rows, columns, origin = (rows + 1) // 2, (columns + 1) // 2, origin + planes * rows * stride
    return aligned_zeros((origin + SPAN,), np.float32), np.array(levels, np.int64)


def new_scratch(threads: int, sources: int, shape: tuple[int, int], pixel: DTypeLike) -> Scratch:
    width = shape[1] + -shape[1] % SPAN + 2 * SPAN
    wide = 2 * np.dtype(pixel).itemsize
    return Scratch(
        pixels=aligned_zeros((threads, 2 * CELL, width), pixel),
        sums=aligned_zeros((threads, width), f"u{wide}"),
        lines=aligned_zeros((threads, 2 * sources, width), f"i{wide}"),
        cells=aligned_zeros((threads, width // CELL), np.float32),
        ahead=sources * shape[0] * shape[1] * np.dtype(pixel).itemsize > _CACHED_BYTES,
    )


def bands(job: int, levels: np.ndarray, level: int) -> list[Task]:
    """One job on a whole level, as tasks that may run at the same time."""
    rows, columns = levels[level, :2].tolist()
    count = -(-rows // max(_TASK_CELLS // columns, _MIN_TASK_ROWS))
    return [(job, level, rows * band // count, rows * (band + 1) // count) for band in range(count)]


def schedule(phases: Sequence[Sequence[Task]]) -> tuple[np.ndarray, np.ndarray]:
    """A table of the tasks by phase and number, and the `ends` that `tasks.take` needs."""
    table = np.zeros((len(phases), max(map(len, phases)), 4), np.int64)
    for row, phase in zip(table, phases, strict=True):
        row[: len(phase)] = phase
    return table, np.cumsum([len(phase) for phase in phases], dtype=np.int64)


def cells_of(maps: np.ndarray, levels: np.ndarray, first: int, count: int) -> np.ndarray:
    """A (count, rows, columns) view of planes of level 0."""
    rows, columns, origin, stride = levels[0].tolist()
    return maps[origin + first * rows * stride :][: count * rows * stride].reshape(count, rows, stride)[..., :columns]


@part
def entry(table: np.ndarray, index: int) -> Level:
    """A level or a task, as a tuple, which stays in registers."""
    return table[index, 0], table[index, 1], table[index, 2], table[index, 3]


@part
def place(level: Level, plane: int, row: int) -> int:
    """Where a row starts in `maps`; for a row that does not exist, the nearest that does."""
    rows, _, origin, stride = level
    return origin + (plane * rows + min(max(row, 0), rows - 1)) * stride


@part
def pad_row(maps: np.ndarray, at: int, columns: int) -> None:
    """Repeat the edges of a row that has just been written, as far as any filter reads."""
    maps[at - 1] = maps[at]
    maps[at + columns] = maps[at + columns + 1] = maps[at + columns - 1]
