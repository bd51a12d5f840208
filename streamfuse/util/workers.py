"""Run a kernel on several threads."""

import math
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from queue import SimpleQueue
from typing import Any

STARVED_THREADS = 4
"""For a live stage that cannot keep up. Even one core is shared out by threads, so other programs then get less."""
MIN_THREADED_PIXELS = 640 * 480
"""Smaller frames are too little work to share."""

_MAX_LOAD = 0.4
_Job = Callable[[int], object]
_NAP = 0.0001  # seconds
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The cores that this process may run on, or its CPU quota rounded up if that is less, as under `docker --cpus`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*cgroup_limits("", "cpu.max"), *cgroup_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def cgroup_limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for this process's control group and each one above it that sets a limit.

    `controller` is the name of a hierarchy of version 1, or empty for that of version 2.
    """
    own = PurePosixPath("/")
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()):
            if controller in controllers.split(","):
                own = PurePosixPath(path)
    # A container may see its own group as the root, whatever path the kernel gives.
    for group in (own, *own.parents):
        folder = _CGROUP_ROOT.joinpath(controller, *group.parts[1:])
        try:
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        except (OSError, ValueError):  # no such group, or "max"
            continue
        if numbers and min(numbers) > 0:
            yield numbers


class FixedSignature:
    """A kernel whose arguments have the same types in every call, which numba then need not look up again.

    That takes 20 us for a kernel with many arrays, during which no other thread can start. Nothing is checked.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        kernel = self._kernel
        if hasattr(kernel, "typeof_pyval"):  # not under NUMBA_DISABLE_JIT
            kernel = kernel.compile(tuple(map(kernel.typeof_pyval, arguments)))
        self.call = kernel
        return kernel(*arguments)


class Workers:
    """The calling thread and `threads - 1` more, which start on first use, sleep when idle and end with this object.

    The caller does whatever the others have not begun, so it never waits for a thread that has yet to get a core.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.active = threads
        """How many of them are used, from 1 up. It may change between calls."""
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._started = 1
        weakref.finalize(self, _dismiss, self._jobs, threads - 1)

    def adapt(self, load: float, limit: int) -> None:
        """Use as few threads as leave ample time, up to `limit`: each further one costs CPU time that codecs may need.

        `load` is the share of each frame's time that the work has taken of late.
        """
        active = min(self.active, limit)
        if load > _MAX_LOAD:
            active = min(math.ceil(active * load / _MAX_LOAD), limit)
        elif 0 < load * active < _MAX_LOAD * (active - 1):
            active -= 1
        self.active = active

    def run(self, kernel: Callable[..., Any], rows: int, *arguments: Any, step: int = 1) -> None:
        """Call `kernel(*arguments, start, stop)` for bands that cover `rows` and start at multiples of `step`."""
        band = -(-rows // (self.active * step)) * step
        if band >= rows:
            kernel(*arguments, 0, rows)
            return
        bands = deque((*arguments, start, min(start + band, rows)) for start in range(0, rows, band))
        count = len(bands)
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        job = partial(_run_bands, kernel, bands, outcomes)
        self._offer(job, count - 1)
        job(0)
        for error in [outcomes.get() for _ in range(count)]:
            if error:
                raise error

    def share(
        self,
        kernel: Callable[..., bool],
        *arguments: Any,
        holding: object = None,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """Call `kernel(*arguments, worker)` on every thread, for a kernel that deals out its own tasks.

        See `streamfuse_kernels.tasks`. The kernel returns whether every task has finished, and must not raise.
        `worker` numbers the threads from 0. A thread may arrive after this returns, and must then find nothing to do.
        `holding` is memory that the kernel reaches by address: it outlives the other threads' work even on Ctrl-C.
        This thread calls `meanwhile` before it joins the others.
        """
        if self.active > 1:
            self._offer(lambda worker: (kernel(*arguments, worker), holding), self.active - 1)
        if meanwhile:
            meanwhile()
        while not kernel(*arguments, 0):
            time.sleep(_NAP)

    def _offer(self, job: _Job, copies: int) -> None:
        while self._started < self.active:  # no more, as threads that take turns would each find a cold cache
            arguments = self._jobs, self._started
            self._started += 1
            threading.Thread(target=_serve, args=arguments, name="streamfuse-band", daemon=True).start()
        # A job in the queue holds its frames, so a thread that gets no core must not let jobs pile up.
        for _ in range(min(copies, self.threads - self._jobs.qsize())):
            self._jobs.put(job)


def _run_bands(
    kernel: Callable[..., Any], bands: deque[tuple[Any, ...]], outcomes: SimpleQueue[BaseException | None], worker: int
) -> None:
    while True:
        try:
            arguments = bands.popleft()
        except IndexError:
            return
        try:
            kernel(*arguments)
        except BaseException as error:
            outcomes.put(error)
        else:
            outcomes.put(None)


def _serve(jobs: SimpleQueue[_Job | None], worker: int) -> None:
    while job := jobs.get():
        job(worker)
        del job  # an idle thread must not keep frames, or its own Workers, alive


def _dismiss(jobs: SimpleQueue[_Job | None], count: int) -> None:
    for _ in range(count):
        jobs.put(None)
