"""Where tasks run: on this machine, or on the workers of a Dask cluster.

Either way a task runs in a child process that is kept for the next one, so that a crash costs one task and no more.
"""

import json
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import Any, BinaryIO, Protocol

from ..errors import InputError, RunError, reason
from ..net.redact import redact
from ..util.process import ChildProcess, exit_cause, python_command
from ..util.workers import usable_cores
from .resources import MemoryGate, free_memory, max_workers

VERSION = 1
"""Of tasks and their answers, which cross between machines in a cluster."""

Message = dict[str, Any]

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


class ProcessPool:
    """Any number of threads may `perform` at once, and each gets a process of its own."""

    def __init__(self) -> None:
        self._gate = MemoryGate(free_memory())
        self._lock = threading.Lock()
        self._idle: list[ChildProcess] = []
        self._all: set[ChildProcess] = set()
        self._closed = False

    def perform(self, task: Message) -> Message:
        """The worker's answer, which has an `error` if the task failed."""
        with self._lock:
            if self._closed:
                return {"error": "The batch has stopped."}
            for dead in [process for process in self._idle if process.poll() is not None]:
                self._idle.remove(dead)
                self._all.remove(dead)
                dead.stop()
            process = self._idle.pop() if self._idle else self._start()
        try:
            with ExitStack() as held:
                answer = _exchange(process, task)
                if "needs" in answer:
                    held.enter_context(self._gate.holding(answer["needs"]))
                    answer = _exchange(process, {"go": True})
        except (OSError, ValueError):
            return {"error": f"Its worker crashed ({self._end(process)})."}
        with self._lock:
            self._idle.append(process)
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
            processes = list(self._all)
        for process in processes:
            process.stop()

    def _start(self) -> ChildProcess:
        # It ends when its input does, so it never outlives this process.
        process = ChildProcess(python_command("-m", "streamfuse.batch.worker"))
        self._all.add(process)
        return process

    def _end(self, process: ChildProcess) -> str:
        code = process.stop(grace=1)
        with self._lock:
            self._all.discard(process)
        return exit_cause(code)


def send_message(pipe: BinaryIO, message: Message) -> None:
    pipe.write(json.dumps(message).encode() + b"\n")
    pipe.flush()


def _exchange(process: ChildProcess, message: Message) -> Message:
    send_message(process.stdin, message)
    return json.loads(process.stdout.readline())


@cache
def _shared() -> ProcessPool:
    return ProcessPool()


def perform_on_cluster(task: Message) -> Message:
    """What a Dask worker runs."""
    return _shared().perform(task)


class Future(Protocol):
    def add_done_callback(self, callback: Callable[[Any], object], /) -> None: ...
    def result(self) -> Message: ...


class LocalExecutor:
    def __init__(self, workers: int | None, tasks: int | None) -> None:
        """`tasks` is how many there are in all, if that is known: fewer than the cores share them."""
        self.capacity = workers or max_workers()
        self.threads = max(usable_cores() // min(self.capacity, tasks or self.capacity), 1)
        self._processes = ProcessPool()
        self._threads = ThreadPoolExecutor(self.capacity)

    def submit(self, task: Message) -> Future:
        return self._threads.submit(self._processes.perform, task)

    def check(self) -> None:
        """Nothing can go missing here."""

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)


class ClusterExecutor:
    """Dask gives the task of a worker that is lost to another."""

    threads = 1
    capacity = 16

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: install streamfuse with its extra 'cluster'.") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its faults come back as errors
        self._address = redact(address)
        self._no_workers = False
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = "it does not answer" if isinstance(error, OSError) else redact(reason(error))
            raise InputError(f"Cannot reach the scheduler {self._address}: {cause}.") from None
        self.check()

    def submit(self, task: Message) -> Future:
        return self._client.submit(perform_on_cluster, task, pure=False)

    def check(self) -> None:
        """Follow the cluster's size, and raise a `RunError` if the scheduler is gone."""
        try:
            slots = sum(self._client.nthreads().values())
        except Exception as error:
            raise RunError(f"The scheduler {self._address} is lost; run the batch again to go on.") from error
        if not (slots or self._no_workers):
            log.warning("The cluster has no workers; the batch waits for one.")
        self._no_workers = not slots
        self.capacity = max(2 * slots, ClusterExecutor.capacity)

    def close(self) -> None:
        self._client.close()
