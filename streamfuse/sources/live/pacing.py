"""Let stored or generated frames out at the speed of their timestamps."""

import time
from threading import Event

_BEHIND = 1.0  # seconds; past this it goes on from the present, and does not rush to catch up


class Pacer:
    def __init__(self, epoch: float | None = None, longest_gap: float = float("inf")) -> None:
        """Timestamp 0 is due at `epoch`; by default the first timestamp is due at once."""
        self._epoch, self._longest_gap = epoch, longest_gap

    def wait(self, stamp: float, stop: Event) -> float:
        """Sleep until this timestamp is due, and give that moment."""
        now = time.monotonic()
        if self._epoch is None or not -_BEHIND < self._epoch + stamp - now < self._longest_gap:
            self._epoch = now - stamp
        stop.wait(self._epoch + stamp - now)
        return self._epoch + stamp
