"""Small formulas on SIMD vectors, which several algorithms share."""

import numpy as np

from .simd import Vector, cast, evens, maximum, minimum, odds
from .tasks import part


@part
def as_float(integers: Vector) -> Vector:
    """Lanes of up to 32 bits as float32."""
    return cast(cast(integers, np.int32), np.float32)


@part
def saturate(value: Vector) -> Vector:
    """Clipped to 0 to 1, with 0 for NaN."""
    return minimum(maximum(value, 0), 1)


@part
def distance(a: Vector, b: Vector) -> Vector:
    """|a - b| of unsigned numbers."""
    return maximum(a, b) - minimum(a, b)


@part
def pair_sums(vector: Vector) -> Vector:
    """Half as many lanes, each the sum of two neighbours."""
    return evens(vector) + odds(vector)
