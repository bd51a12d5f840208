"""The segment graph filter (Zhang and others, 2015), over the trees that `superpixels.grow_trees` makes.

Kernels run over the segments `start` to `stop`, on flat arrays.
"""

import numpy as np

from ..jit import inline, kernel
from .superpixels import beside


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
        links, amounts = _links(values, pixels, parents, sigma), np.empty(pixels.size)
        for term in range(2):
            for place in range(pixels.size):
                amounts[place] = 1 if term else values[pixels[place]]
            _spread(amounts, pixels, parents, links)
            for place in range(pixels.size):
                inner[term, pixels[place]] = amounts[place]


@kernel
def _window_shares(members: np.ndarray, pixels: np.ndarray, columns: int, radius: int, shares: np.ndarray) -> None:
    """The share of `members` inside the window around each of `pixels` (eq. 2.11), from a summed-area table."""
    top, left, bottom, right = members[0] // columns, columns, 0, 0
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
        before, after = min(max(column - radius, 0), width), min(max(column + radius + 1, 0), width)
        inside = table[below, after] - table[above, after] - table[below, before] + table[above, before]
        shares[place] = inside / members.size


@kernel
def _bridges(values: np.ndarray, segments: np.ndarray, pixels: np.ndarray, columns: int) -> np.ndarray:
    """The lightest edge to each neighbouring segment (eq. 2.13): rows of its place in `pixels` and its far pixel."""
    bridges, count = np.empty((4 * pixels.size, 2), np.int64), 0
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
                bridges[known, 0], bridges[known, 1], count = place, far, max(count, known + 1)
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
    columns, flat = out.shape[1], out.reshape(-1)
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
