"""Cubic convolution (Keys, 1981) of `LANES` samples at once.

These are written as portable LLVM vector code, because the compiler does not find the lane permutation that
stands in for a gather. They check no bounds: the caller keeps `LANES` samples readable or writable at each index.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _lanes() -> int:
    try:
        return 16 if binding.get_host_cpu_features().get("avx512f") else 8
    except RuntimeError:  # LLVM cannot tell on this system
        return 8


LANES = _lanes()
_INDEX = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INDEX, LANES)
_FUSED = ("contract",)


class _Code:
    """Emits the operations that both passes share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, kind: Any, array: Any, index: Any) -> Any:
        data = self.context.make_array(kind)(self.context, self.builder, array).data
        vector = ir.VectorType(self.context.get_data_type(kind.dtype), LANES)
        return self.builder.bitcast(self.builder.gep(data, [index]), vector.as_pointer())

    def load(self, kind: Any, array: Any, index: Any) -> Any:
        vector = ir.VectorType(self.context.get_data_type(kind.dtype), LANES)
        values = self.builder.load(self.address(kind, array, index), align=1, typ=vector)
        return values if vector == _FLOATS else self.builder.sitofp(self.builder.zext(values, _INTEGERS), _FLOATS)

    def spread(self, value: Any) -> Any:
        one = self.builder.insert_element(_FLOATS(ir.Undefined), value, _INDEX(0))
        return self.builder.shuffle_vector(one, one, _INTEGERS([0] * LANES))

    def times_plus(self, one: Any, other: Any, plus: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(one, other, flags=_FUSED), plus, flags=_FUSED)

    def ramp(self, start: Any, step: Any) -> Any:
        return self.times_plus(_FLOATS([float(lane) for lane in range(LANES)]), self.spread(step), self.spread(start))

    def permute(self, values: Any, lanes: Any) -> Any:
        result = _FLOATS(ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            value = self.builder.extract_element(values, self.builder.extract_element(lanes, lane))
            result = self.builder.insert_element(result, value, lane)
        return result

    def cubic(self, taps: Sequence[Any], phase: Any, tension: Any) -> Any:
        """The Hermite curve between the middle taps, whose slopes are `tension` times the central differences."""
        build, gain = self.builder, self.spread(tension)
        fall = build.fsub(taps[1], taps[2])
        early = self.times_plus(build.fsub(taps[2], taps[0]), gain, fall)
        late = self.times_plus(build.fsub(taps[3], taps[1]), gain, fall)
        bend = self.times_plus(build.fneg(phase), build.fadd(early, late), early)
        rise = self.times_plus(build.fsub(_FLOATS([1.0] * LANES), phase), bend, build.fneg(fall))
        return self.times_plus(phase, rise, taps[1])

    def levels(self, values: Any, bits: int) -> Any:
        """Round and clip to unsigned integers."""
        whole = self.builder.fptosi(self.builder.fadd(values, _FLOATS([0.5] * LANES)), _INTEGERS)
        for order, bound in (("<", 0), (">", 2**bits - 1)):
            limit = _INTEGERS([bound] * LANES)
            whole = self.builder.select(self.builder.icmp_signed(order, whole, limit), limit, whole)
        return self.builder.trunc(whole, ir.VectorType(ir.IntType(bits), LANES))


@intrinsic
def blend_down(
    typing: Any, pixels: Any, starts: Any, phase: Any, step: Any, tension: Any, line: Any, at: Any
) -> tuple[Any, Callable[..., None]]:
    """line[at + i] = the cubic through pixels[start + i] for the four `starts`, at `phase + i * step`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder)
        taps = [code.load(pixels, values[0], start) for start in cgutils.unpack_tuple(builder, values[1])]
        result = code.cubic(taps, code.ramp(values[2], values[3]), values[4])
        builder.store(result, code.address(line, values[5], values[6]), align=1)

    real = types.float32
    return types.void(pixels, types.UniTuple(types.intp, 4), real, real, real, line, types.intp), emit


@intrinsic
def blend_along(
    typing: Any, line: Any, start: Any, phase: Any, step: Any, tension: Any, out: Any, at: Any
) -> tuple[Any, Callable[..., None]]:
    """out[at + i] = the cubic through `line` at `start + 1 + phase + i * step`, where `phase + i * step < LANES`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder)
        places = code.ramp(values[2], values[3])
        whole = builder.fptosi(places, _INTEGERS)
        lanes = builder.and_(whole, _INTEGERS([LANES - 1] * LANES))
        starts = [builder.add(values[1], values[1].type(tap)) for tap in range(4)]
        taps = [code.permute(code.load(line, values[0], index), lanes) for index in starts]
        result = code.cubic(taps, builder.fsub(places, builder.sitofp(whole, _FLOATS)), values[4])
        builder.store(code.levels(result, out.dtype.bitwidth), code.address(out, values[5], values[6]), align=1)

    real = types.float32
    return types.void(line, types.intp, real, real, real, out, types.intp), emit


@intrinsic
def prefetch(typing: Any, pixels: Any, index: Any) -> tuple[Any, Callable[..., None]]:
    """Start bringing pixels[index] into the cache. The index may lie past the end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_Code(context, builder).address(pixels, *values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        reading, nearest, data = _INDEX(0), _INDEX(3), _INDEX(1)
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, reading, nearest, data]
        )

    return types.void(pixels, types.intp), emit
