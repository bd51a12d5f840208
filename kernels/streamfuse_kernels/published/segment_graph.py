"""The segment graph filter (Zhang and others, 2015), over a minimum spanning tree in each superpixel.

The superpixels are SLIC's (Achanta and others, 2012), on a grey plane.

Kernels run over the segments `start` to `stop`, on flat arrays.
"""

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
    spatial = (compactness / size) ** 2
    nearest = np.empty(plane.shape[1])
    for row in range(start, stop):
        nearest[:] = np.inf
        for cell_row in range(max(row // size - 1, 0), min(row // size + 2, cell_rows)):
            for cell in range(cell_columns):
                centre = centres[cell_row, cell]
                for column in range(max(cell - 1, 0) * size, min((cell + 2) * size, plane.shape[1])):
                    distance = spatial * ((row - centre[0]) ** 2 + (column - centre[1]) ** 2)
                    distance += (plane[row, column] - centre[2]) ** 2
                    if distance < nearest[column]:
                        nearest[column] = distance
                        labels[row, column] = cell_row * cell_columns + cell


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
    costs = np.full(values.size, np.inf, np.float32)
    frontier = np.empty(values.size, np.int32)
    count = done = 0
    for root in range(values.size):
        if segments[root] >= 0:
            continue
        starts[count] = done
        frontier[0] = root
        parents[root] = 0
        waiting = 1
        while waiting:
            cheapest = 0
            for place in range(1, waiting):
                if costs[frontier[place]] < costs[frontier[cheapest]]:
                    cheapest = place
            pixel = frontier[cheapest]
            waiting = waiting - 1
            frontier[cheapest] = frontier[waiting]
            segments[pixel] = count
            order[done] = pixel
            for side in range(4):
                other = beside(pixel, side, columns, values.size)
                if other < 0 or segments[other] >= 0 or labels[other] != labels[root]:
                    continue
                if costs[other] == np.inf:
                    frontier[waiting] = other
                    waiting = waiting + 1
                if abs(values[other] - values[pixel]) < costs[other]:
                    costs[other] = abs(values[other] - values[pixel])
                    parents[other] = done - starts[count]
            done += 1
        count += 1
    starts[count] = done
    return count


@inline
def _links(values: np.ndarray, pixels: np.ndarray, parents: np.ndarray, sigma: float) -> np.ndarray:
    """The weight of the edge from each of a segment's pixels to its parent."""
    links = np.empty(pixels.size)
    for place in range(pixels.size):
        links[place] = np.exp(-abs(values[pixels[place]] - values[pixels[parents[pixels[place]]]]) / sigma)
    return links


@inline
def _spread(amounts: np.ndarray, pixels: np.ndarray, parents: np.ndarray, links: np.ndarray) -> None:
    """Make each amount the sum of all of them, weighted by the product of the links on the way: up, then down."""
    for place in range(pixels.size - 1, 0, -1):
        amounts[parents[pixels[place]]] += links[place] * amounts[place]
    for place in range(1, pixels.size):
        link = links[place]
        amounts[place] = link * amounts[parents[pixels[place]]] + (1 - link * link) * amounts[place]


@kernel
def gather_within(
    values: np.ndarray,
    order: np.ndarray,
    parents: np.ndarray,
    starts: np.ndarray,
    sigma: float,
    inner: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`inner` (2, pixels): the weighted sum of a pixel's own segment (eq. 2.10), and the sum of the weights."""
    for segment in range(start, stop):
        pixels = order[starts[segment] : starts[segment + 1]]
        links = _links(values, pixels, parents, sigma)
        amounts = np.empty(pixels.size)
        for term in range(2):
            for place in range(pixels.size):
                amounts[place] = 1 if term else values[pixels[place]]
            _spread(amounts, pixels, parents, links)
            for place in range(pixels.size):
                inner[term, pixels[place]] = amounts[place]


@kernel
def _window_shares(members: np.ndarray, pixels: np.ndarray, columns: int, radius: int, shares: np.ndarray) -> None:
    """The share of `members` inside the window around each of `pixels` (eq. 2.11), from a summed-area table."""
    top = members[0] // columns
    left = columns
    bottom = 0
    right = 0
    for member in members:
        left, right = min(left, member % columns), max(right, member % columns + 1)
        bottom = max(bottom, member // columns + 1)
    height, width = bottom - top, right - left
    table = np.zeros((height + 1, width + 1))
    for member in members:
        table[member // columns - top + 1, member % columns - left + 1] = 1
    for row in range(height):
        for column in range(width):
            table[row + 1, column + 1] += table[row, column + 1] + table[row + 1, column] - table[row, column]
    for place in range(pixels.size):
        row, column = pixels[place] // columns - top, pixels[place] % columns - left
        above, below = min(max(row - radius, 0), height), min(max(row + radius + 1, 0), height)
        before = min(max(column - radius, 0), width)
        after = min(max(column + radius + 1, 0), width)
        inside = table[below, after] - table[above, after] - table[below, before] + table[above, before]
        shares[place] = inside / members.size


@kernel
def _bridges(values: np.ndarray, segments: np.ndarray, pixels: np.ndarray, columns: int) -> np.ndarray:
    """The lightest edge to each neighbouring segment (eq. 2.13): rows of its place in `pixels` and its far pixel."""
    bridges = np.empty((4 * pixels.size, 2), np.int64)
    count = 0
    for place in range(pixels.size):
        for side in range(4):
            far = beside(pixels[place], side, columns, values.size)
            if far < 0 or segments[far] == segments[pixels[0]]:
                continue
            known = 0
            while known < count and segments[bridges[known, 1]] != segments[far]:
                known += 1
            step = abs(values[far] - values[pixels[place]])
            if known == count or step < abs(values[bridges[known, 1]] - values[pixels[bridges[known, 0]]]):
                bridges[known, 0] = place
                bridges[known, 1] = far
                count = max(count, known + 1)
    return bridges[:count]


@kernel
def gather_across(
    values: np.ndarray,
    order: np.ndarray,
    parents: np.ndarray,
    starts: np.ndarray,
    sigma: float,
    inner: np.ndarray,
    segments: np.ndarray,
    radius: int,
    tau: float,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The filter's 2-D output (eq. 2.15): a pixel's own segment, and those joined to it by a step of at most `tau`."""
    columns = out.shape[1]
    flat = out.reshape(-1)
    for segment in range(start, stop):
        pixels = order[starts[segment] : starts[segment + 1]]
        links = _links(values, pixels, parents, sigma)
        shares, reach = np.empty(pixels.size), np.empty(pixels.size)
        sums, weights = np.empty(pixels.size), np.empty(pixels.size)
        _window_shares(pixels, pixels, columns, radius, shares)
        for place in range(pixels.size):
            sums[place] = shares[place] * inner[0, pixels[place]]
            weights[place] = shares[place] * inner[1, pixels[place]]
        bridges = _bridges(values, segments, pixels, columns)
        for bridge in range(len(bridges)):
            near, far = bridges[bridge, 0], bridges[bridge, 1]
            step = abs(values[far] - values[pixels[near]])
            if step > tau:
                continue
            reach[:] = 0
            reach[near] = np.exp(-step / sigma)
            _spread(reach, pixels, parents, links)
            _window_shares(order[starts[segments[far]] : starts[segments[far] + 1]], pixels, columns, radius, shares)
            for place in range(pixels.size):
                sums[place] += shares[place] * reach[place] * inner[0, far]
                weights[place] += shares[place] * reach[place] * inner[1, far]
        for place in range(pixels.size):
            flat[pixels[place]] = sums[place] / weights[place]
