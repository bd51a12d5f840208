"""Let stored or generated frames out at the speed of their timestamps."""

import time
from threading import Event

_BEHIND = 1.0  # seconds; past this it goes on from the present, and does not rush to catch up


class Pacer:
    def __init__(self, epoch: float | None = None, longest_gap: float = float("inf")) -> None:
        """Timestamp 0 is due at `epoch`; by default the first timestamp is due at once."""
        self._epoch, self._longest_gap = epoch, longest_gap

    def lateness(self, stamp: float) -> float:
        return 0.0 if self._epoch is None else time.monotonic() - self._epoch - stamp

    def wait(self, stamp: float, stop: Event) -> float:
        """Sleep until this timestamp is due, and give that moment."""
        now = time.monotonic()
        if self._epoch is None or not -_BEHIND < self._epoch + stamp - now < self._longest_gap:
            self._epoch = now - stamp
        while (due := self._epoch + stamp) > now and not stop.wait(due - now):  # another thread may move the epoch
            now = time.monotonic()
        return due
