"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels may use infinity as a bound.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder takes a cache: compile in every process
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile to serial code that releases the GIL, is cached on disk and may reorder float arithmetic."""
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """Like `kernel`, with float arithmetic done exactly as written."""
    return _compile(function)


def inline(function: Function) -> Function:
    """Compile a small helper into each kernel that calls it."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH, forceinline=True)(function))
