"""The threads of one run on files: the first error in any of them stops them all."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Self

from ...errors import RunError, StreamfuseError, reason
from ...frame import Frame
from ..queues import FrameQueue, Stopped

_QUEUE_DEPTH = 2


class ThreadGroup:
    """Leaving the `with` block stops every thread, and raises the first error that any of them met."""

    def __init__(self) -> None:
        self._stopped = False
        self._queues: list[FrameQueue] = []
        self._threads: list[threading.Thread] = []
        self._consumers: list[tuple[FrameQueue, threading.Thread]] = []
        self._errors: list[StreamfuseError] = []

    def produce(self, task: str, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Read `frames` ahead on a thread. `task` completes "Cannot ..." in an error."""
        queue = self._new_queue()

        def work() -> None:
            for frame in frames:
                queue.send(frame)
            queue.end()

        self._start(task, work)
        return iter(queue)

    def consume(self, task: str, write: Callable[[Frame], None], finish: Callable[[], None]) -> Callable[[Frame], None]:
        """Give the function that hands a frame to `write` on a thread. `finish` follows the last one."""
        queue = self._new_queue()

        def work() -> None:
            for frame in queue:
                write(frame)
            finish()

        self._consumers.append((queue, self._start(task, work)))
        return queue.send

    def drain(self) -> None:
        """Wait until the consumers have finished."""
        for queue, _ in self._consumers:
            queue.end()
        for _, thread in self._consumers:
            thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._stop()
        for thread in self._threads:
            thread.join()
        if self._errors and kind in (None, Stopped):
            raise self._errors[0] from None

    def _new_queue(self) -> FrameQueue:
        queue = FrameQueue(_QUEUE_DEPTH)
        self._queues.append(queue)
        if self._stopped:  # an earlier thread has failed already
            queue.close()
        return queue

    def _stop(self) -> None:
        self._stopped = True
        for queue in self._queues:
            queue.close()

    def _start(self, task: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Stopped:
                pass
            except Exception as error:
                known = isinstance(error, StreamfuseError)
                self._errors.append(error if known else RunError(f"Cannot {task}: {reason(error)}."))  # type: ignore[arg-type]
                self._stop()

        self._threads.append(threading.Thread(target=guarded, name=task, daemon=True))
        self._threads[-1].start()
        return self._threads[-1]
