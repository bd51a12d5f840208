"""The cores and memory at hand, in a container too."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from ..util.workers import cgroup_limits, usable_cores

_IDLE_WORKER_BYTES = 250 * 2**20


def free_memory() -> int:
    limits = [*cgroup_limits("", "memory.max"), *cgroup_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().available, *(limit for (limit,) in limits)])


def max_workers() -> int:
    return max(min(usable_cores(), free_memory() // (2 * _IDLE_WORKER_BYTES)), 1)


class MemoryGate:
    """Lets jobs run together while their needs fit. One that fits in nothing runs alone."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._taken = 0
        self._freed = threading.Condition()
        self._queue = threading.Lock()

    @contextmanager
    def holding(self, need: int) -> Iterator[None]:
        need += _IDLE_WORKER_BYTES
        # Only one job waits at the gate at a time, so small ones cannot keep overtaking a large one.
        with self._queue, self._freed:
            self._freed.wait_for(lambda: not self._taken or self._taken + need <= self._capacity)
            self._taken += need
        try:
            yield
        finally:
            with self._freed:
                self._taken -= need
                self._freed.notify_all()
