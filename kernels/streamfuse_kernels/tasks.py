"""Let threads share the tasks of one kernel call, phase after phase, without going back to Python in between.

`ends` holds the number of tasks up to the end of each phase. `progress` holds two int64, both 0 at first: the tasks
taken and the tasks finished. A task starts only when every task of the earlier phases has finished.

The first odd worker to join a phase splits what is left of it. Even workers go on through the first part and odd ones
through the second, and whichever finish early take from the far end of the other. With tasks numbered down the
picture, each half then stays in one core's cache, and every worker moves the way in which it prefetches.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import Function, helper
from .jit import shared_kernel as shared_kernel

FINISHED = -1
STALLED = -2

# About 0.2 ms. A task that takes longer has lost its core, and waiting on would keep the core from it.
_PATIENCE = 20_000
# The first counter has three fields: the tasks taken, how many of this phase's went to odd workers, and its split.
_BITS = 21
_FIELD = (1 << _BITS) - 1


def part(function: Function) -> Function:
    """A piece of a shared kernel, whose float arithmetic is as exact as that of its caller."""
    return helper(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """A `part` that is called from many places, and so is compiled once instead of into each."""
    return helper(function, _nrt=False)


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def _read(typing: Any, counters: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.fence("seq_cst")  # also paces a waiting loop
        return builder.load_atomic(_counter(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), generate


@intrinsic
def _swap(typing: Any, counters: Any, index: Any, expected: Any, following: Any) -> Any:
    """Set a counter to `following` if it holds `expected`, and say whether it did."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _counter(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(pointer, values[2], values[3], "seq_cst"), 1)

    return types.boolean(counters, types.intp, types.int64, types.int64), generate


@intrinsic
def _increase(typing: Any, counters: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _counter(context, builder, signature, values)
        return builder.atomic_rmw("add", pointer, context.get_constant(types.int64, 1), "seq_cst")

    return types.int64(counters, types.intp), generate


@part
def take(progress: np.ndarray, ends: np.ndarray, worker: int = 0, reserved: int = -1) -> tuple[int, int]:
    """The phase of the next task and its number in that phase. With no task, the phase is FINISHED or STALLED.

    The last task is left to worker 0, so that the others are done with the GIL by the time that it wants it back.
    So is the `reserved` phase, which therefore waits for whatever worker 0 does before it calls the kernel.
    """
    for _ in range(_PATIENCE):
        taken = _read(progress, 0)
        task = taken & _FIELD
        phase = 0
        begin = 0
        if worker and task >= ends[-1] - 1:
            return FINISHED, 0
        while phase < ends.size and task >= ends[phase]:
            begin = ends[phase]
            phase += 1
        if _read(progress, 1) >= begin and not (worker and phase == reserved):
            if phase == ends.size:
                return FINISHED, 0
            count = ends[phase] - begin
            odd = worker & 1
            by_odd = taken >> _BITS & _FIELD if task > begin else 0
            by_even = task - begin - by_odd
            split = taken >> 2 * _BITS if by_odd else (by_even + count) // 2 if odd else count
            if _swap(progress, 0, taken, task + 1 + (by_odd + odd << _BITS) + (split << 2 * _BITS)):
                # The two kinds of worker come from opposite ends of a list whose second part is reversed.
                place = count - 1 - by_odd if odd else by_even
                return phase, place if place < split else count - 1 - place + split
    return STALLED, 0


@part
def finish(progress: np.ndarray) -> None:
    """Count a task as finished, and publish what it wrote."""
    _increase(progress, 1)


@intrinsic
def plane_at(typing: Any, address: Any, rows: Any, columns: Any, like: Any) -> Any:
    """The C-contiguous plane at an address, of the type of the array `like`.

    A tuple of planes would compile a kernel again for each number of sources; a table of their addresses does not.
    """
    kind = types.Array(like.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plane = context.make_array(kind)(context, builder)
        size = values[2].type(like.dtype.bitwidth // 8)
        data = builder.inttoptr(values[0], plane.data.type)
        strides = [builder.mul(values[2], size), size]
        context.populate_array(plane, data=data, shape=values[1:3], strides=strides, itemsize=size, meminfo=None)
        return plane._getvalue()

    return kind(types.int64, types.intp, types.intp, like), generate
