"""Memory for output planes, used again once nothing refers to it."""

import weakref
from collections import deque
from math import prod

import numpy as np
from numpy.typing import DTypeLike

_SPARE = 8  # per size: about what the queues between stages hold
_SIZES = 16  # so that a camera that keeps changing size cannot grow the pool


class Pool:
    """Hands out arrays whose pages are already mapped. An array is its holder's for as long as any view of it lives."""

    def __init__(self) -> None:
        self._spare: dict[int, deque[np.ndarray]] = {}

    def take(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """A C-contiguous array with arbitrary content."""
        size = prod(shape) * np.dtype(dtype).itemsize
        if size not in self._spare and len(self._spare) >= _SIZES:
            self._spare.clear()
        spare = self._spare.setdefault(size, deque(maxlen=_SPARE))
        try:
            memory = spare.pop()
        except IndexError:
            memory = np.empty(size, np.uint8)
        # Through a memoryview, every later view has `lent` as its base and so keeps it alive.
        lent = np.frombuffer(memory.data, dtype)
        weakref.finalize(lent, spare.append, memory).atexit = False
        return lent.reshape(shape)
