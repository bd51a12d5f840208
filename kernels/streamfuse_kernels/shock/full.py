"""Whole steps of the hybrid shock filter (eq. 3.25 and 3.28), on float32 planes made by `terms.padded`.

The picture is complex. Its real part is what is seen; its imaginary part, kept here divided by theta, is a smoothed
second derivative across the edges, and so tells on which side of an edge a pixel lies.
"""

import numpy as np

from ..jit import inline, kernel
from ..simd import Vector, load, maximum, minimum, square_root, store
from .terms import SPAN, Window, across_edge, curvatures, gradient, limited_gradient, repeat_ends, window

TINY = np.float32(4e-6)
_SIGN_SLOPE = 1e4  # under its inverse, a curvature is only rounding
_ARCTAN = 0.596227


@inline
def _soft_sign(value: Vector) -> Vector:
    """2 / pi * arctan(value) within 0.002."""
    size = abs(value)
    return value * (size + _ARCTAN) / (size * (size + 2 * _ARCTAN) + 1)


@inline
def _within(value: Vector, pixels: Window) -> Vector:
    lowest = highest = pixels[0]
    for pixel in pixels:
        lowest, highest = minimum(lowest, pixel), maximum(highest, pixel)
    return minimum(maximum(value, lowest), highest)


@kernel
def step(
    now: np.ndarray, steering: np.ndarray, columns: int, terms: np.ndarray, then: np.ndarray, start: int, stop: int
) -> None:
    """One explicit step for rows `start` to `stop`; `now` and `then` each hold the real and the imaginary plane.

    `terms` is float32: the time step, Re(lambda), Im(lambda) / theta, Im(lambda) * theta, the real lambda, the slope a,
    f1 and f2. The sign of `steering` drives the real shock; if it has no rows, the picture's own curvature does.
    """
    time, across_rate, feed, feedback = terms[0], terms[1], terms[2], terms[3]
    along_rate, slope, complex_share, real_share = terms[4], terms[5], terms[6], terms[7]
    picture, edge, next_picture, next_edge = now[0], now[1], then[0], then[1]
    for row in range(start, stop):
        above, below = max(row - 1, 0), min(row + 1, len(picture) - 1)
        for at in range(SPAN, SPAN + columns, SPAN):
            pixels, edges = window(picture, above, row, below, at), window(edge, above, row, below, at)
            direction = across_edge(pixels, TINY)
            across, along = curvatures(pixels, direction)
            edge_across, edge_along = curvatures(edges, direction)
            side = load(steering, (row, at), SPAN) if len(steering) else across
            push = (
                _soft_sign(edges[4] * slope) * complex_share + minimum(maximum(side * _SIGN_SLOPE, -1), 1) * real_share
            )
            down, right = limited_gradient(pixels)
            diffusion = across * across_rate - edge_across * feedback + along * along_rate
            rate = diffusion * complex_share - push * square_root(down * down + right * right)
            # The equation makes no new extremes. Its differences can, and the shock would then feed on them.
            store(next_picture, (row, at), _within(pixels[4] + rate * time, pixels))
            # The thesis prints a minus before the second term; the complex product has a plus.
            edge_rate = across * feed + edge_across * across_rate + edge_along * along_rate
            store(next_edge, (row, at), edges[4] + edge_rate * time)
        repeat_ends(next_picture, row, columns)
        repeat_ends(next_edge, row, columns)


@kernel
def structure(picture: np.ndarray, columns: int, tensor: np.ndarray, start: int, stop: int) -> None:
    """Fill the two planes of `tensor` with the gradient's doubled angle: down^2 - right^2, and 2 * down * right."""
    for row in range(start, stop):
        for at in range(SPAN, SPAN + columns, SPAN):
            down, right = gradient(window(picture, max(row - 1, 0), row, min(row + 1, len(picture) - 1), at))
            store(tensor, (0, row, at), down * down - right * right)
            store(tensor, (1, row, at), down * right * 2)


@kernel
def flow_curvature(
    smooth: np.ndarray, tensor: np.ndarray, columns: int, out: np.ndarray, start: int, stop: int
) -> None:
    """The second derivative of `smooth` along the dominant eigenvector of the structure tensor."""
    for row in range(start, stop):
        for at in range(SPAN, SPAN + columns, SPAN):
            cosine, sine = load(tensor, (0, row, at), SPAN), load(tensor, (1, row, at), SPAN)
            scale = 0.5 / (square_root(cosine * cosine + sine * sine) + TINY)
            direction = cosine * scale + 0.5, sine * scale * 0.5, 0.5 - cosine * scale
            pixels = window(smooth, max(row - 1, 0), row, min(row + 1, len(smooth) - 1), at)
            store(out, (row, at), curvatures(pixels, direction)[0])
