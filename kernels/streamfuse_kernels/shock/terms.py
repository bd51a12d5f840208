"""The terms of the filter on 3x3 pixels, which the full and the real-time kernels share.

They multiply vectors by weights from -1 to 1 alike, whether those hold floats or integers.

The full filter works in float32 and the real-time one in int16 (int32 for deep pictures), with the same formulas.
Beside whole numbers a share is a whole number too, and `WHOLE` stands for 1.

They read 2-D arrays made by `padded`: each row starts at column `SPAN`, and `repeat_ends` gives it one more pixel at
each end.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from ..jit import inline
from ..simd import SimdType, Vector, aligned_zeros, load, maximum, minimum

WHOLE = 2**15 - 1

SPAN = 32
"""The lanes of a vector."""

Window = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]
"""Three rows of three pixels."""
Direction = tuple[Vector, Vector, Vector]
"""The shares of the vertical, the twisted and the horizontal difference in a second derivative."""


def _is_real(kind: SimdType) -> bool:
    return isinstance(kind.dtype, types.Float)


def _of_width(bits: int, kind: SimdType) -> Any:
    return ir.VectorType(ir.IntType(bits), kind.count)


def _every(vector: Any, number: float) -> Any:
    return ir.Constant(vector.type, [number] * vector.type.count)


@intrinsic
def real(typing: Any, vector: Any) -> Any:
    """A vector of floats or signed numbers as float32."""
    kind = SimdType(types.float32, vector.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return values[0] if _is_real(vector) else builder.sitofp(values[0], context.get_value_type(kind))

    return kind(vector), generate


@intrinsic
def as_share(typing: Any, floats: Any, like: Any) -> Any:
    """Floats from -1 to 1 as shares that go with the vector `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _is_real(like):
            return values[0]
        whole = builder.fptosi(builder.fmul(values[0], _every(values[0], WHOLE)), _of_width(32, like))
        return builder.trunc(whole, values[1].type)

    return like(floats, like), generate


@intrinsic
def times(typing: Any, vector: Any, share: Any) -> Any:
    """The product, rounded. Whole numbers must leave two bits of their type spare."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, factor = values
        if _is_real(vector):
            return builder.fmul(value, factor, flags=["contract"])
        # The upper half of a 16-bit product is one instruction on most CPUs. It holds one more bit, to round by.
        wide = _of_width(2 * vector.dtype.bitwidth, vector)
        product = builder.mul(builder.sext(builder.shl(value, _every(value, 2)), wide), builder.sext(factor, wide))
        twice = builder.trunc(builder.ashr(product, _every(product, 16)), value.type)
        return builder.ashr(builder.add(twice, _every(twice, 1)), _every(twice, 1))

    return vector(vector, vector), generate


def padded(rows: tuple[int, ...], columns: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros, with whole pairs of vectors in each row and one more vector at each end, starting on a cache line."""
    return aligned_zeros((*rows, columns + -columns % (2 * SPAN) + 2 * SPAN), dtype)


@inline
def repeat_ends(rows: np.ndarray, row: int, columns: int) -> None:
    rows[row, SPAN - 1], rows[row, SPAN + columns] = rows[row, SPAN], rows[row, SPAN + columns - 1]


@inline
def _three(rows: np.ndarray, row: int, at: int) -> tuple[Vector, Vector, Vector]:
    return load(rows, (row, at - 1), SPAN), load(rows, (row, at), SPAN), load(rows, (row, at + 1), SPAN)


@inline
def window(rows: np.ndarray, above: int, here: int, below: int, at: int) -> Window:
    return _three(rows, above, at) + _three(rows, here, at) + _three(rows, below, at)


@inline
def gradient(pixels: Window) -> tuple[Vector, Vector]:
    """Twice the gradient, down and to the right."""
    return real(pixels[7] - pixels[1]), real(pixels[5] - pixels[3])


@inline
def across_edge(pixels: Window, softness: np.float32) -> Direction:
    """The gradient's direction. A `gradient` whose square is well under `softness` is no edge, and has no shares."""
    down, right = gradient(pixels)
    scale = 1 / (down * down + right * right + softness)
    like = pixels[4]
    lean = down * scale
    return as_share(down * lean, like), as_share(right * lean * 0.5, like), as_share(right * right * scale, like)


@inline
def curvatures(pixels: Window, direction: Direction) -> tuple[Vector, Vector]:
    """The second derivative in a direction, and the rest of the Laplacian: across an edge, and along it."""
    a, b, c, d, e, f, g, h, i = pixels
    vertical, horizontal = b + h - e - e, d + f - e - e
    across = times(vertical, direction[0]) + times(a + i - c - g, direction[1]) + times(horizontal, direction[2])
    return across, vertical + horizontal - across


@inline
def _minmod(back: Vector, forth: Vector) -> Vector:
    return maximum(maximum(minimum(back, forth), 0 - maximum(back, forth)), 0)


@inline
def limited_gradient(pixels: Window) -> tuple[Vector, Vector]:
    """The derivatives' sizes under the minmod limiter. They are 0 at an extreme, so that a shock never overshoots."""
    centre = pixels[4]
    return _minmod(centre - pixels[1], pixels[7] - centre), _minmod(centre - pixels[3], pixels[5] - centre)
