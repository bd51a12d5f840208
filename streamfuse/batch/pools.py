"""Where tasks run: on this machine, or on the workers of a Dask cluster."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from ..errors import InputError, RunError, reason
from ..redact import redact
from .process import Message, Processes, perform_on_cluster
from .room import cores, most_workers

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


class Future(Protocol):
    def add_done_callback(self, callback: Callable[[Any], object], /) -> None: ...
    def result(self) -> Message: ...


class LocalPool:
    def __init__(self, workers: int | None, tasks: int | None) -> None:
        """`tasks` is how many there are in all, if that is known: fewer than the cores share them."""
        self.capacity = workers or most_workers()
        self.threads = max(cores() // min(self.capacity, tasks or self.capacity), 1)
        self._processes, self._threads = Processes(), ThreadPoolExecutor(self.capacity)

    def submit(self, task: Message) -> Future:
        return self._threads.submit(self._processes.perform, task)

    def check(self) -> None:
        """Nothing can go missing here."""

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)


class ClusterPool:
    """Dask gives the task of a worker that is lost to another."""

    threads = 1
    capacity = 16

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: install streamfuse with its extra 'cluster'.") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its faults come back as errors
        self._address, self._deserted = redact(address), False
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
        if not (slots or self._deserted):
            log.warning("The cluster has no workers; the batch waits for one.")
        self._deserted, self.capacity = not slots, max(2 * slots, ClusterPool.capacity)

    def close(self) -> None:
        self._client.close()
