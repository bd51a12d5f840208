"""SLIC superpixels (Achanta and others, 2012) on a grey plane, and a minimum spanning tree in each."""

import numpy as np

from ..jit import inline, kernel


@kernel
def assign(
    plane: np.ndarray, centres: np.ndarray, size: int, compactness: float, labels: np.ndarray, start: int, stop: int
) -> None:
    """Label each pixel with the nearest centre of its own cell and the eight around it.

    `centres` is (cell rows, cell columns, 3): row, column and grey level. A cell's side counts as `compactness` levels.
    """
    cell_rows, cell_columns, _ = centres.shape
    spatial, nearest = (compactness / size) ** 2, np.empty(plane.shape[1])
    for row in range(start, stop):
        nearest[:] = np.inf
        for cell_row in range(max(row // size - 1, 0), min(row // size + 2, cell_rows)):
            for cell in range(cell_columns):
                centre = centres[cell_row, cell]
                for column in range(max(cell - 1, 0) * size, min((cell + 2) * size, plane.shape[1])):
                    distance = spatial * ((row - centre[0]) ** 2 + (column - centre[1]) ** 2)
                    distance += (plane[row, column] - centre[2]) ** 2
                    if distance < nearest[column]:
                        nearest[column], labels[row, column] = distance, cell_row * cell_columns + cell


@kernel
def recentre(plane: np.ndarray, labels: np.ndarray, centres: np.ndarray) -> None:
    """Move each of the (cells, 3) centres that has pixels to their mean."""
    sums = np.zeros((len(centres), 4))
    for row in range(plane.shape[0]):
        for column in range(plane.shape[1]):
            label = labels[row, column]
            sums[label, 0] += row
            sums[label, 1] += column
            sums[label, 2] += plane[row, column]
            sums[label, 3] += 1
    for label in range(len(centres)):
        for term in range(3 if sums[label, 3] else 0):
            centres[label, term] = sums[label, term] / sums[label, 3]


@inline
def beside(pixel: int, side: int, columns: int, pixels: int) -> int:
    """The flat index of the pixel on one of the 4 sides of this one, or -1 outside the picture."""
    if side < 2:
        other = pixel + (2 * side - 1) * columns
        return other if 0 <= other < pixels else -1
    return pixel + 2 * side - 5 if 0 <= pixel % columns + 2 * side - 5 < columns else -1


@kernel
def grow_trees(
    values: np.ndarray,
    labels: np.ndarray,
    columns: int,
    segments: np.ndarray,
    order: np.ndarray,
    parents: np.ndarray,
    starts: np.ndarray,
) -> int:
    """Make each connected piece of a label a segment with a minimum spanning tree, by Prim's method; gives the count.

    All arrays are flat. `order[starts[k] : starts[k + 1]]` are segment k's pixels, each after its parent; `parents`
    gives a pixel's parent as a place in that run, and `segments` its segment.
    """
    segments[:] = -1
    costs, frontier = np.full(values.size, np.inf, np.float32), np.empty(values.size, np.int32)
    count = done = 0
    for root in range(values.size):
        if segments[root] >= 0:
            continue
        starts[count], frontier[0], parents[root], waiting = done, root, 0, 1
        while waiting:
            cheapest = 0
            for place in range(1, waiting):
                if costs[frontier[place]] < costs[frontier[cheapest]]:
                    cheapest = place
            pixel, waiting = frontier[cheapest], waiting - 1
            frontier[cheapest], segments[pixel], order[done] = frontier[waiting], count, pixel
            for side in range(4):
                other = beside(pixel, side, columns, values.size)
                if other < 0 or segments[other] >= 0 or labels[other] != labels[root]:
                    continue
                if costs[other] == np.inf:
                    frontier[waiting], waiting = other, waiting + 1
                if abs(values[other] - values[pixel]) < costs[other]:
                    costs[other], parents[other] = abs(values[other] - values[pixel]), done - starts[count]
            done += 1
        count += 1
    starts[count] = done
    return count
