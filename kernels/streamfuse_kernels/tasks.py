"""Let threads share the tasks of one kernel call, phase after phase, without going back to Python in between.

`ends` holds the number of tasks up to the end of each phase. `progress` holds two int64, both 0 at first: the tasks
taken and the tasks finished. A task starts only when every task of the earlier phases has finished.
"""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from .jit import inline

FINISHED = -1
STALLED = -2

# About 0.2 ms. A task that takes longer has lost its core, and waiting on would keep the core from it.
_PATIENCE = 20_000


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def _read(typing: Any, counters: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.fence("seq_cst")  # also paces a waiting loop
        return builder.load_atomic(_counter(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), generate


@intrinsic
def _advance(typing: Any, counters: Any, index: Any, expected: Any) -> Any:
    """Add one to a counter if it holds `expected`, and say whether it did."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, following = _counter(context, builder, signature, values), builder.add(values[2], values[2].type(1))
        return builder.extract_value(builder.cmpxchg(pointer, values[2], following, "seq_cst"), 1)

    return types.boolean(counters, types.intp, types.int64), generate


@inline
def take(progress: np.ndarray, ends: np.ndarray) -> tuple[int, int]:
    """The phase of the next task and its number in that phase. With no task, the phase is FINISHED or STALLED."""
    for _ in range(_PATIENCE):
        task, phase, begin = _read(progress, 0), 0, 0
        while phase < ends.size and task >= ends[phase]:
            phase, begin = phase + 1, ends[phase]
        if _read(progress, 1) >= begin:
            if phase == ends.size:
                return FINISHED, 0
            if _advance(progress, 0, task):
                return phase, task - begin
    return STALLED, 0


@inline
def finish(progress: np.ndarray) -> None:
    """Count a task as finished, and publish what it wrote."""
    while not _advance(progress, 1, _read(progress, 1)):
        pass


@intrinsic
def _pointer(typing: Any, address: Any, like: Any) -> Any:
    kind = types.CPointer(like.dtype)
    return kind(address, like), lambda context, builder, _, values: builder.inttoptr(
        values[0], context.get_value_type(kind)
    )


@inline
def plane_at(address: int, rows: int, columns: int, like: np.ndarray) -> np.ndarray:
    """The C-contiguous plane at an address, of the type of `like`.

    A tuple of planes would compile a kernel again for each number of sources; a table of their addresses does not.
    """
    return carray(_pointer(address, like), (rows, columns))
