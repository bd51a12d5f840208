"""Do tasks in child processes that are kept for the next task, so that a crash costs one task and no more."""

import json
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from .room import MemoryGate, free_memory

VERSION = 1
"""Of tasks and their answers, which cross between machines in a cluster."""

Message = dict[str, Any]


class Processes:
    """Any number of threads may `perform` at once, and each gets a process of its own."""

    def __init__(self) -> None:
        self._gate = MemoryGate(free_memory())
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._all: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def perform(self, task: Message) -> Message:
        """The worker's answer, which has an `error` if the task failed."""
        with self._lock:
            if self._closed:
                return {"error": "The batch has stopped."}
            self._idle = [process for process in self._idle if process.poll() is None]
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
            self._closed, processes = True, list(self._all)
        for process in processes:
            process.kill()
            process.wait()

    def _start(self) -> "subprocess.Popen[bytes]":
        # In a session of its own it misses Ctrl-C. It ends when its input does, so it never outlives this process.
        command = [sys.executable, "-P", "-m", "streamfuse.batch.worker"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        self._all.add(process)
        return process

    def _end(self, process: "subprocess.Popen[bytes]") -> str:
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        process.kill()
        with self._lock:
            self._all.discard(process)
        code = process.wait()
        return (signal.strsignal(-code) or f"signal {-code}") if code < 0 else f"exit code {code}"


def _exchange(process: "subprocess.Popen[bytes]", message: Message) -> Message:
    assert process.stdin
    assert process.stdout
    process.stdin.write(json.dumps(message).encode() + b"\n")
    process.stdin.flush()
    return json.loads(process.stdout.readline())


@cache
def _shared() -> Processes:
    return Processes()


def perform_on_cluster(task: Message) -> Message:
    """What a Dask worker runs."""
    return _shared().perform(task)
