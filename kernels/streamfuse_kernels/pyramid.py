"""Float32 image pyramids, row by row. Edges repeat, and a sample lies at the centre of the four that it covers.

A pyramid may live in one flat array, level after level, as its `layout` says.
A `line` is float32 scratch at least three longer than the rows at hand.
"""

import numpy as np

from .jit import inline, kernel


def layout_of(rows: int, columns: int, top_side: int, fewest: int) -> np.ndarray:
    """Rows, columns, first sample and end of each level, halving until a side is at most `top_side`."""
    levels: list[tuple[int, int, int, int]] = [(rows, columns, 0, rows * columns)]
    while len(levels) < fewest or min(rows, columns) > top_side:
        rows, columns, end = (rows + 1) // 2, (columns + 1) // 2, levels[-1][3]
        levels.append((rows, columns, end, end + rows * columns))
    return np.array(levels, np.int64)


@kernel
def plane_of(samples: np.ndarray, layout: np.ndarray, level: int) -> np.ndarray:
    """One level of one plane, as a 2-D view."""
    return samples[layout[level, 2] : layout[level, 3]].reshape(layout[level, 0], layout[level, 1])


@inline
def row_of(plane: np.ndarray, row: int) -> np.ndarray:
    """That row, or the nearest that exists."""
    return plane[min(max(row, 0), len(plane) - 1)]


@inline
def widened(start: int, stop: int, rows: int) -> tuple[int, int]:
    """A band with one more row on each side, where there is one."""
    return max(start - 1, 0), min(stop + 1, rows)


@inline
def repeat_edges(line: np.ndarray, columns: int) -> None:
    """Pad a row that stands at `line[1 : columns + 1]`."""
    line[0], line[columns + 1], line[columns + 2] = line[1], line[columns], line[columns]


@kernel
def reduce(fine: np.ndarray, coarse: np.ndarray, line: np.ndarray, start: int, stop: int) -> None:
    """Rows `start` to `stop` of `coarse`: `fine` halved through the filter 1 3 3 1."""
    three = np.float32(3)
    for row in range(start, stop):
        a, b = row_of(fine, 2 * row - 1), fine[2 * row]
        c, d = row_of(fine, 2 * row + 1), row_of(fine, 2 * row + 2)
        for column in range(a.size):
            line[column + 1] = a[column] + d[column] + three * (b[column] + c[column])
        repeat_edges(line, a.size)
        out = coarse[row]
        for column in range(out.size):
            at = 2 * column
            out[column] = (line[at] + line[at + 3] + three * (line[at + 1] + line[at + 2])) * np.float32(1 / 64)


@kernel
def expand_row(coarse: np.ndarray, row: int, line: np.ndarray, out: np.ndarray) -> None:
    """One row of `coarse` doubled bilinearly. `out` holds twice its columns."""
    near, far = coarse[row // 2], row_of(coarse, row // 2 + 2 * (row & 1) - 1)
    three = np.float32(3)
    for column in range(near.size):
        line[column + 1] = (three * near[column] + far[column]) * np.float32(1 / 16)
    repeat_edges(line, near.size)
    for column in range(near.size):
        centre = three * line[column + 1]
        out[2 * column], out[2 * column + 1] = centre + line[column], centre + line[column + 2]


@kernel
def blur_row(plane: np.ndarray, row: int, line: np.ndarray, out: np.ndarray) -> None:
    """One row of `plane` through the filter 1 2 1, both ways."""
    above, middle, below = row_of(plane, row - 1), plane[row], row_of(plane, row + 1)
    two = np.float32(2)
    for column in range(middle.size):
        line[column + 1] = above[column] + two * middle[column] + below[column]
    repeat_edges(line, middle.size)
    for column in range(middle.size):
        out[column] = (line[column] + two * line[column + 1] + line[column + 2]) * np.float32(1 / 16)


@kernel
def activity(fine: np.ndarray, coarse: np.ndarray, line: np.ndarray, start: int, stop: int) -> None:
    """Rows `start` to `stop` of `coarse`: the mean slope of `fine`, as absolute central differences both ways."""
    last = fine.shape[1] - 1
    for row in range(start, stop):
        a, b = row_of(fine, 2 * row - 1), fine[2 * row]
        c, d = row_of(fine, 2 * row + 1), row_of(fine, 2 * row + 2)
        for left in range(last - 1):
            at, right = left + 1, left + 2
            line[at] = abs(c[at] - a[at]) + abs(d[at] - b[at]) + abs(b[right] - b[left]) + abs(c[right] - c[left])
        for at in (0, last):
            left, right = max(at - 1, 0), min(at + 1, last)
            line[at] = abs(c[at] - a[at]) + abs(d[at] - b[at]) + abs(b[right] - b[left]) + abs(c[right] - c[left])
        line[last + 1] = line[last]
        out = coarse[row]
        for column in range(out.size):
            out[column] = (line[2 * column] + line[2 * column + 1]) * np.float32(1 / 8)
