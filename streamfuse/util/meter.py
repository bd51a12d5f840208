"""Measurements of a running stage. One thread writes each; any thread may read."""

import time
from collections import deque

_WINDOW = 5.0
_LATENCIES = 10_000  # over five minutes at 30 frames a second


class Meter:
    """`with meter:` around each piece of work tells how busy a stage is, and whether it is stuck."""

    def __init__(self) -> None:
        self.longest = 0.0
        self.count = 0
        """The pieces of work that are done."""
        self._made = time.monotonic()
        self._began: float | None = None
        self._total = 0.0
        self._marks = deque([(self._made, 0.0)], maxlen=64)

    def __enter__(self) -> None:
        self._began = time.monotonic()

    def __exit__(self, *exception: object) -> None:
        now = time.monotonic()
        began = self._began
        self._began = None
        spent = now - (began or now)
        self._total += spent
        self.count += 1
        self.longest = max(self.longest, spent)
        if now - self._marks[-1][0] > _WINDOW / 20:
            self._marks.append((now, self._total))

    @property
    def stuck(self) -> float:
        """Seconds in the present piece of work."""
        began = self._began
        return time.monotonic() - began if began else 0.0

    @property
    def seconds(self) -> float:
        """All the time spent at work so far."""
        return self._total + self.stuck

    @property
    def busy(self) -> float:
        """The share of the last few seconds spent at work."""
        now = time.monotonic()
        marks = self._marks.copy()
        then, total = next((mark for mark in reversed(marks) if mark[0] <= now - _WINDOW), marks[0])
        return min(1.0, (self._total + self.stuck - total) / max(now - then, 1e-3))


class OptionalWork(Meter):
    """Work that a live stream can do without. Do it inside `with work:`, and leave it out while `shed` is set."""

    shed = False
    barred = False
    """Set while frames are given up, when any optional work that begins is shed at once."""

    def refuses(self) -> bool:
        """In place of `shed`, for work whose first run alone would hold up a stream that is short of time."""
        if self.barred and not self.shed:
            with self:  # counts as begun, so that it is shed and reported
                pass
        return self.shed or self.barred


class Counter:
    """Counts events, and knows how often they came of late."""

    def __init__(self) -> None:
        self.count = 0
        self._times: deque[float] = deque(maxlen=150)

    def add(self, count: int = 1) -> None:
        if count:
            self.count += count
            self._times.append(time.monotonic())

    @property
    def age(self) -> float | None:
        """Seconds since the last one."""
        return time.monotonic() - self._times[-1] if self._times else None

    @property
    def recent(self) -> bool:
        age = self.age
        return age is not None and age < _WINDOW

    @property
    def rate(self) -> float:
        """Events a second. It falls to 0 when they stop."""
        now = time.monotonic()
        times = [moment for moment in self._times.copy() if moment > now - _WINDOW]
        if len(times) < 2:
            return 0.0
        span = times[-1] - times[0]
        return (len(times) - 1) / max(span, now - times[0] - span / (len(times) - 1), 1e-3)


class Latencies:
    """The delays of the latest frames."""

    def __init__(self) -> None:
        self._seconds: deque[float] = deque(maxlen=_LATENCIES)

    def add(self, seconds: float) -> None:
        self._seconds.append(seconds)

    def summary(self) -> dict[str, float] | None:
        import numpy as np

        if not (seconds := self._seconds.copy()):
            return None
        values = np.percentile(np.array(seconds), (50, 95, 99, 100)).round(4).tolist()
        return dict(zip(("p50", "p95", "p99", "max"), values, strict=True))
