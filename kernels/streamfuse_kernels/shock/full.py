"""Ludusan's hybrid shock filter (thesis, 2011, eq. 3.25 and 3.28): the arithmetic of a step, and whole steps.

The picture is complex. Its real part is what is seen; its imaginary part, kept here divided by theta, is a smoothed
second derivative across the edges, and so tells on which side of an edge a pixel lies.
"""

import numpy as np

from ..jit import inline, kernel

Real = np.float32
Window = tuple[Real, Real, Real, Real, Real, Real, Real, Real, Real]
"""Three rows of three pixels."""

TINY = Real(1e-6)
_ZERO, _HALF, _ONE, _TWO = Real(0), Real(0.5), Real(1), Real(2)
_ARCTAN = Real(0.596227)


@inline
def window(above: np.ndarray, here: np.ndarray, below: np.ndarray, column: int) -> Window:
    """The pixels around `column`, from rows that have one more pixel at each end."""
    return (
        above[column], above[column + 1], above[column + 2],
        here[column], here[column + 1], here[column + 2],
        below[column], below[column + 1], below[column + 2],
    )  # fmt: skip


@inline
def gradient(pixels: Window) -> tuple[Real, Real]:
    """The slopes down and to the right, in levels a pixel."""
    return _HALF * (pixels[7] - pixels[1]), _HALF * (pixels[5] - pixels[3])


@inline
def curvatures(pixels: Window, down: Real, right: Real, softness: Real) -> tuple[Real, Real]:
    """Second derivatives across and along an edge whose gradient is (`down`, `right`).

    A gradient whose square is well under `softness` is no edge: there the whole Laplacian counts as along.
    """
    vertical = pixels[1] + pixels[7] - _TWO * pixels[4]
    horizontal = pixels[3] + pixels[5] - _TWO * pixels[4]
    twisted = _HALF * (pixels[0] + pixels[8] - pixels[2] - pixels[6])
    across = down * down * vertical + down * right * twisted + right * right * horizontal
    across /= down * down + right * right + softness
    return across, vertical + horizontal - across


@inline
def _minmod(back: Real, forth: Real) -> Real:
    return max(min(back, forth), min(max(back, forth), _ZERO))


@inline
def steepness(pixels: Window) -> Real:
    """The gradient's norm under the minmod limiter. It is 0 at an extreme, so that a shock never overshoots."""
    down = _minmod(pixels[4] - pixels[1], pixels[7] - pixels[4])
    right = _minmod(pixels[4] - pixels[3], pixels[5] - pixels[4])
    return np.sqrt(down * down + right * right)


@inline
def soft_sign(value: Real) -> Real:
    """2 / pi * arctan(value) within 0.002, in a form that vectorises."""
    size = abs(value)
    return value * (_ARCTAN + size) / (_ONE + size * (_TWO * _ARCTAN + size))


@inline
def _bounds(pixels: Window) -> tuple[Real, Real]:
    a, b, c, d, e, f, g, h, i = pixels
    return min(a, b, c, d, e, f, g, h, i), max(a, b, c, d, e, f, g, h, i)


@inline
def repeat_ends(row: np.ndarray) -> None:
    row[0], row[-1] = row[1], row[-2]


@kernel
def step(
    real: np.ndarray,
    edge: np.ndarray,
    steering: np.ndarray,
    terms: np.ndarray,
    next_real: np.ndarray,
    next_edge: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """One explicit step for rows `start` to `stop` of float32 planes with a repeated column at each side.

    `terms` is float32: the time step, Re(lambda), Im(lambda) / theta, Im(lambda) * theta, the real lambda, the slope a,
    f1 and f2. The sign of `steering` (rows, columns) drives the real shock; if it has no rows, the picture's own
    curvature does.
    """
    time, across_rate, feed, feedback = terms[0], terms[1], terms[2], terms[3]
    along_rate, slope, complex_share, real_share = terms[4], terms[5], terms[6], terms[7]
    last, steered = len(real) - 1, len(steering) > 0
    for row in range(start, stop):
        up, under = max(row - 1, 0), min(row + 1, last)
        above, here, below = real[up], real[row], real[under]
        edge_above, edge_here, edge_below = edge[up], edge[row], edge[under]
        guide = steering[row] if steered else here
        new_real, new_edge = next_real[row], next_edge[row]
        for column in range(here.size - 2):
            pixels, edges = window(above, here, below, column), window(edge_above, edge_here, edge_below, column)
            down, right = gradient(pixels)
            across, along = curvatures(pixels, down, right, TINY)
            edge_across, edge_along = curvatures(edges, down, right, TINY)
            side = guide[column]
            side = side if steered else across
            sign = _ONE if side > TINY else -_ONE if side < -TINY else _ZERO
            shock = (complex_share * soft_sign(slope * edges[4]) + real_share * sign) * steepness(pixels)
            diffusion = across_rate * across - feedback * edge_across + along_rate * along
            # The equation makes no new extremes. Its differences can, and the shock would then feed on them.
            value = pixels[4] + time * (complex_share * diffusion - shock)
            lowest, highest = _bounds(pixels)
            new_real[column + 1] = min(max(value, lowest), highest)
            # The thesis prints a minus before the second term; the complex product has a plus.
            new_edge[column + 1] = edges[4] + time * (
                feed * across + across_rate * edge_across + along_rate * edge_along
            )
        repeat_ends(new_real)
        repeat_ends(new_edge)


@kernel
def gradient_products(smooth: np.ndarray, tensor: np.ndarray, start: int, stop: int) -> None:
    """Fill `tensor` (3, rows, columns) with down * down, down * right and right * right of a plane like `step`'s."""
    for row in range(start, stop):
        above, here, below = smooth[max(row - 1, 0)], smooth[row], smooth[min(row + 1, len(smooth) - 1)]
        downs, mixed, rights = tensor[0, row], tensor[1, row], tensor[2, row]
        for column in range(downs.size):
            down, right = gradient(window(above, here, below, column))
            downs[column], mixed[column], rights[column] = down * down, down * right, right * right


@kernel
def flow_curvature(smooth: np.ndarray, tensor: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """The second derivative of `smooth` along the dominant eigenvector of the structure tensor."""
    for row in range(start, stop):
        above, here, below = smooth[max(row - 1, 0)], smooth[row], smooth[min(row + 1, len(smooth) - 1)]
        downs, mixed, rights, target = tensor[0, row], tensor[1, row], tensor[2, row], out[row]
        for column in range(target.size):
            half, skew = _HALF * (downs[column] - rights[column]), mixed[column]
            longer = abs(half) + np.sqrt(half * half + skew * skew)
            down, right = (longer, skew) if half > 0 else (skew, longer)
            target[column] = curvatures(window(above, here, below, column), down, right, TINY * TINY)[0]
