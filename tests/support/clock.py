"""Time for the tests of live video, whatever else the machine is doing.

A pipeline that stays inside this process runs on a `FakeClock`. One that talks to real servers cannot, so its
gaps are measured with a `Stopwatch`.
"""

import itertools
import math
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import contextmanager
from typing import NamedTuple

import pytest

_POLL = 0.001  # real seconds between a waiting thread's looks at the clock
_TICK = 1e-6  # every wait lasts this much longer, so that rounding cannot leave a deadline just ahead
_FROZEN = 400  # real seconds of one thread's work: enough to compile its kernels

_monotonic = time.monotonic
_sleep = time.sleep
_wait = threading.Condition.wait
_notify = threading.Condition.notify
_join = threading.Thread.join


class _Wait(NamedTuple):
    deadline: float
    happened: Callable[[], object]


class FakeClock:
    """Stands still while any thread works, and jumps to the next deadline once all of them wait.

    So work takes no time, and sleeping takes next to no real time. It replaces `time.monotonic`, `time.sleep` and
    the waits of `threading`, for the test's thread and those started later. A thread that blocks in anything else,
    such as a socket, would stop it for good: name such a thread to `ignore`.
    """

    def __init__(self):
        self.now = _monotonic()
        self._moved = _monotonic()
        self._lock = threading.RLock()
        self._others = set(threading.enumerate()) - {threading.current_thread()}
        self._ignored = ("streamfuse-band",)  # these work only while their caller does
        self._waits = {}
        self._notified = {}  # by thread: the condition that it waits on, and a list that a notification fills
        self._closed = False

    def ignore(self, *names):
        """Do not wait for the threads whose names start like this."""
        self._ignored += names

    def hold_until(self, condition):
        """Keep the clock still until an ignored thread has made `condition()` true."""
        deadline = _monotonic() + _FROZEN
        while not condition():
            assert _monotonic() < deadline, f"still not so after {_FROZEN} s"
            _sleep(_POLL)

    @contextmanager
    def installed(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: self.now)
            patch.setattr(time, "sleep", self._sleep)
            patch.setattr(threading.Condition, "wait", lambda *given, **named: self._wait(*given, **named))
            patch.setattr(threading.Condition, "wait_for", lambda *given, **named: self._wait_for(*given, **named))
            patch.setattr(threading.Condition, "notify", lambda *given, **named: self._notify(*given, **named))
            patch.setattr(threading.Thread, "join", lambda *given, **named: self._join(*given, **named))
            try:
                yield self
            finally:
                self._closed = True

    def _sleep(self, seconds):
        if self._governs(threading.current_thread()):
            self._block(seconds, lambda: False, _sleep)
        else:
            _sleep(seconds)

    def _wait(self, condition, timeout=None):
        if not self._governs(threading.current_thread()):
            return _wait(condition, timeout)
        notified = []
        self._notified[threading.current_thread()] = condition, notified
        try:
            return self._block(timeout, lambda: notified, lambda seconds: _wait(condition, seconds))
        finally:
            del self._notified[threading.current_thread()]

    def _wait_for(self, condition, predicate, timeout=None):
        clock = (lambda: self.now) if self._governs(threading.current_thread()) else _monotonic
        deadline = math.inf if timeout is None else clock() + timeout
        while not (value := predicate()) and clock() < deadline and not (self._closed and timeout):
            condition.wait(None if timeout is None else deadline - clock())
        return value

    def _notify(self, condition, n=1):
        with self._lock:
            for awaited, notified in self._notified.copy().values():
                if awaited is condition:
                    notified.append(True)
        _notify(condition, n)

    def _join(self, thread, timeout=None):
        if not self._governs(threading.current_thread()):
            _join(thread, timeout)
        elif self._block(timeout, lambda: thread not in threading.enumerate(), _sleep):
            _join(thread)

    def _block(self, timeout, happened, pause):
        """Whether it happened before the timeout."""
        wait = _Wait(math.inf if timeout is None else self.now + timeout + _TICK, happened)
        with self._lock:
            self._waits[threading.current_thread()] = wait
        try:
            while not (self._is_over(wait) or self._closed):
                if not self._advance():
                    pause(_POLL)
        finally:
            with self._lock:
                del self._waits[threading.current_thread()]
        return bool(happened())

    def _is_over(self, wait):
        return self.now >= wait.deadline or wait.happened()

    def _advance(self):
        with self._lock:
            threads = filter(self._governs, threading.enumerate())
            busy = [one.name for one in threads if one not in self._waits or self._is_over(self._waits[one])]
            deadline = min(wait.deadline for wait in self._waits.values())
            if busy or deadline == math.inf:
                assert _monotonic() < self._moved + _FROZEN, f"the fake clock stands still; not waiting: {busy}"
                return False
            self.now = deadline
            self._moved = _monotonic()
            return True

    def _governs(self, thread):
        return thread not in self._others and not thread.name.startswith(self._ignored)


_WITNESS = """
import select, sys, time
before = time.monotonic()
print(flush=True)
while not select.select([sys.stdin], [], [], 0.01)[0]:
    now = time.monotonic()
    if now - before > 0.05:
        print(before, now, flush=True)
    before = now
"""


class Stopwatch:
    """Leaves out the time in which the machine itself stood still, as an idle process beside this one saw it.

    A process and not a thread, so that a call that holds the interpreter's lock still counts.
    """

    def __init__(self):
        command = [sys.executable, "-I", "-S", "-c", _WITNESS]
        self._witness = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._witness.stdout.readline()
        self._stalls = None

    def stop(self):
        if self._stalls is None:
            lines = self._witness.communicate(timeout=60)[0].splitlines()
            self._stalls = [tuple(map(float, line.split())) for line in lines]

    def between(self, start, end):
        """The seconds between two readings of `time.monotonic`. Asking stops the watch."""
        self.stop()
        return end - start - sum(max(0, min(end, last) - max(start, first)) for first, last in self._stalls)

    def longest_gap(self, times):
        return max(itertools.starmap(self.between, itertools.pairwise(times)))
