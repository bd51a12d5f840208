"""Multiply vectors by shares from -1 to 1, whether they hold floats or whole numbers.

The full filter works in float32 and the real-time one in int16 (int32 for deep pictures), with the same formulas.
Beside whole numbers a share is a whole number too, and `WHOLE` stands for 1.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..lanes import Lanes

WHOLE = 2**15 - 1


def _is_real(kind: Lanes) -> bool:
    return isinstance(kind.dtype, types.Float)


def _of_width(bits: int, kind: Lanes) -> Any:
    return ir.VectorType(ir.IntType(bits), kind.count)


def _every(vector: Any, number: float) -> Any:
    return ir.Constant(vector.type, [number] * vector.type.count)


@intrinsic
def real(typing: Any, vector: Any) -> Any:
    """A vector of floats or signed numbers as float32."""
    kind = Lanes(types.float32, vector.count)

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


@intrinsic
def root(typing: Any, floats: Any) -> Any:
    """The square roots of float32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{floats.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), values)

    return floats(floats), generate
