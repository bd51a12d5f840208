"""The cores and memory at hand, in a container too."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from ..util.workers import usable_cores

_CONTROL_GROUP = Path("/sys/fs/cgroup")
_IDLE_WORKER_BYTES = 250 * 2**20


def cores() -> int:
    quota = _numbers("cpu.max")
    return min(usable_cores(), math.ceil(quota[0] / quota[1])) if quota else usable_cores()


def free_memory() -> int:
    limit = _numbers("memory.max")
    return min([psutil.virtual_memory().available, *limit])


def max_workers() -> int:
    return max(min(cores(), free_memory() // (2 * _IDLE_WORKER_BYTES)), 1)


def _numbers(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CONTROL_GROUP / name).read_text().split()]
    except (OSError, ValueError):  # no such group, or "max"
        return []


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
