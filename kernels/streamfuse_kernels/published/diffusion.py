"""Ludusan's (2011) variational fusion: diffusion along and across the local structure, and the pull of the sources.

An orientation is the unit vector across the structure: `cosine` along the row and `sine` down the column.
"""

import numpy as np

from ..jit import inline, kernel
from .measures import pad_rows

_HALF = np.float32(0.5)


@kernel
def gradient_products(plane: np.ndarray, difference: np.ndarray, product: np.ndarray, start: int, stop: int) -> None:
    """All of the gradient's covariance that sets an orientation: m11 - m22 and 2 m12 (eq. 5.8)."""
    lines = np.empty((3, plane.shape[1] + 2), np.float32)
    for row in range(start, stop):
        above, level, below = pad_rows(plane, row, lines)
        differences, products = difference[row], product[row]
        for left in range(products.size):
            across, down = level[left + 2] - level[left], below[left + 1] - above[left + 1]
            differences[left] = across * across - down * down
            products[left] = np.float32(2) * across * down


@kernel
def orient(cosine: np.ndarray, sine: np.ndarray, start: int, stop: int) -> None:
    """Turn the window means of `gradient_products` into the orientation, by halving their angle (eq. 5.9)."""
    for row in range(start, stop):
        cosines, sines = cosine[row], sine[row]
        for column in range(sines.size):
            difference, product = cosines[column], sines[column]
            doubled = difference / np.sqrt(difference * difference + product * product + np.float32(1e-12))
            down = np.sqrt(max(_HALF - _HALF * doubled, np.float32(0)))
            cosines[column] = np.sqrt(max(_HALF + _HALF * doubled, np.float32(0)))
            sines[column] = -down if product < 0 else down


@inline
def _parabola(before: np.float32, here: np.float32, after: np.float32, step: np.float32) -> np.float32:
    return here + _HALF * step * (after - before + step * (after + before - here - here))


@inline
def _rise(
    above: np.ndarray, level: np.ndarray, below: np.ndarray, left: int, across: np.float32, down: np.float32
) -> np.float32:
    """How much higher the picture is a step away, by biquadratic interpolation (eq. 5.37 to 5.44)."""
    first = _parabola(above[left], above[left + 1], above[left + 2], across)
    second = _parabola(level[left], level[left + 1], level[left + 2], across)
    third = _parabola(below[left], below[left + 1], below[left + 2], across)
    return _parabola(first, second, third, down) - level[left + 1]


@inline
def _flux(rise: np.float32, damping: np.float32) -> np.float32:
    return rise / (np.float32(1) + damping * rise * rise)


@kernel
def diffuse(
    plane: np.ndarray,
    cosine: np.ndarray,
    sine: np.ndarray,
    k_along: float,
    k_across: float,
    rate: float,
    change: np.ndarray,
    edges: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`change` is `rate` times the diffusion operator (eq. 5.45); `edges` the gradient across structure (eq. 5.46)."""
    along = np.float32(1 / k_along**2)
    across = np.float32(1 / k_across**2)
    scale = np.float32(rate)
    lines = np.empty((3, plane.shape[1] + 2), np.float32)
    for row in range(start, stop):
        above, level, below = pad_rows(plane, row, lines)
        cosines, sines, changes, gradients = cosine[row], sine[row], change[row], edges[row]
        for left in range(changes.size):
            c, s = cosines[left], sines[left]
            up = _rise(above, level, below, left, c, s)
            down = _rise(above, level, below, left, -c, -s)
            ahead = _rise(above, level, below, left, -s, c)
            behind = _rise(above, level, below, left, s, -c)
            flow = _flux(up, across) + _flux(down, across) + _flux(ahead, along) + _flux(behind, along)
            changes[left] = scale * flow
            gradients[left] = _HALF * abs(up - down)


@kernel
def pull(offered: np.ndarray, held: np.ndarray, rate: float, out: np.ndarray, start: int, stop: int) -> None:
    """`rate` times the amount by which a source's edge map exceeds the fused picture's (eq. 5.20 and 5.28)."""
    scale = np.float32(rate)
    for row in range(start, stop):
        source, fused, target = offered[row], held[row], out[row]
        for column in range(target.size):
            target[column] = scale * max(source[column] - fused[column], np.float32(0))
