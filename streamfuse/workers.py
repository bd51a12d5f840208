"""Run a kernel over bands of rows, on several threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The calling thread and `threads - 1` more."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._executor = ThreadPoolExecutor(threads - 1, "streamfuse-band") if threads > 1 else None

    def run(self, kernel: Callable[..., Any], rows: int, *arguments: Any, step: int = 1) -> None:
        """Call `kernel(*arguments, start, stop)` for bands that cover `rows` and start at multiples of `step`."""
        band = -(-rows // (self.threads * step)) * step
        if self._executor is None or band >= rows:
            kernel(*arguments, 0, rows)
            return
        others = [
            self._executor.submit(kernel, *arguments, start, min(start + band, rows))
            for start in range(band, rows, band)
        ]
        kernel(*arguments, 0, band)
        for other in others:
            other.result()
