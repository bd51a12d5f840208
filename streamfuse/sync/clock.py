"""Put a stream's own timestamps on this machine's monotonic clock."""

from collections import deque
from math import inf, isfinite, nan

_WINDOW = 4.0  # seconds of arrivals to look back on: short enough to follow a drifting clock
_LATE = 0.25  # frames this late...
_PATIENCE = 0.75  # ...for this long mean that the stream's clock has slipped, not that the network hiccuped
_LONGEST_BURST = 2.0
_TICK = 1e-4


class StreamClock:
    """Delay only ever adds to a frame's arrival, so the least-delayed arrivals tell when frames were captured."""

    def __init__(self, *, bursts: bool = False) -> None:
        """With `bursts`, the stream may open with old frames that come all at once."""
        self._least: deque[tuple[float, float]] = deque()  # arrival and delay, the delays rising
        self._stamp: float | None = None
        self._opened: float | None = None
        self._late_since, self._last_late = inf, -inf
        self._settled = not bursts
        self._time = -inf

    def place(self, stamp: float, arrival: float) -> float | None:
        """The capture time of a frame with this timestamp (NaN if it has none); None for one of the opening burst.

        The results always rise, whatever the timestamps do.
        """
        if self._opened is None:
            self._opened = arrival
        step = stamp - self._stamp if self._stamp is not None else nan
        if isfinite(stamp) and step > 0:
            # In a burst, stream time runs far faster than the clock.
            self._settled |= arrival - stamp > self._least[0][1] - step / 2
        else:
            self._settled |= self._stamp is not None and step <= 0
            self._least.clear()
        self._settled |= arrival - self._opened > _LONGEST_BURST
        self._stamp = stamp if isfinite(stamp) else None
        time = arrival if self._stamp is None else stamp + self._least_delay(arrival - stamp, arrival)
        if not self._settled:
            return None
        self._time = max(time, self._time + _TICK)
        return self._time

    def _least_delay(self, delay: float, arrival: float) -> float:
        least = self._least
        if least and delay > least[0][1] + _LATE:
            self._last_late = arrival
            self._late_since = min(self._late_since, arrival)
        else:
            self._late_since = inf
        while least and least[-1][1] >= delay:
            least.pop()
        least.append((arrival, delay))
        if arrival - self._late_since > _PATIENCE:
            oldest = self._late_since
        elif arrival - self._last_late < _PATIENCE:
            oldest = -inf  # after a stall, the old anchor holds until the frames have caught up
        else:
            oldest = arrival - _WINDOW
        while least[0][0] < oldest:
            least.popleft()
        return least[0][1]
