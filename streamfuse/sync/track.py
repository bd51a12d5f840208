"""The recent frames of one live source, and how far it is trusted."""

from collections import deque
from dataclasses import dataclass, replace
from statistics import fmean

from ..frame import Frame

_USUAL_PERIOD = 1 / 30
_MISSED = 2.5  # periods without a frame that count as silence
_SILENCE = 0.25  # but never less than this, in seconds
_HOLD = 0.5  # how long a silent source's last picture stays at full strength
_FADE = 0.5
_STICKY = 0.3  # keeps the pairing from flipping to and fro when two cameras are half a frame apart
_ENOUGH_STEPS = 4
_MOST_BYTES = 512 * 2**20


@dataclass(frozen=True, slots=True, eq=False)
class Arrival:
    """A frame, and when its data reached this machine."""

    frame: Frame
    arrived: float
    received: float
    """When it was decoded and handed on."""


class Track:
    def __init__(self, offset: float, span: float) -> None:
        """`offset` is added to the frames' times; `span` is how many seconds of frames may have to wait."""
        self.offset, self._span = offset, span
        self.frames: deque[Arrival] = deque()
        self.period = _USUAL_PERIOD
        self.seen = False
        self.presence = 0.0
        self.skew = 0.0
        self._last: Arrival | None = None
        self._steps: deque[float] = deque(maxlen=30)

    def add(self, arrival: Arrival, rate: float | None = None) -> int:
        """Keep a frame, and say how many old ones it pushed out. A declared `rate` serves until one is measured."""
        held = replace(arrival, frame=arrival.frame.at(arrival.frame.time + self.offset))
        if self._last:
            step = held.frame.time - self._last.frame.time
            if step < 1.5 * self.period and held.received > self._last.received + self.hold:
                return 0  # FFmpeg lets go of a stalled camera's last frame when it gives up: that is no sign of life
            self._steps.append(step)
            steps = sorted(self._steps)
            # The mean of the middle half minds neither gaps nor frames that come in pairs.
            self.period = max(fmean(steps[len(steps) // 4 : len(steps) - len(steps) // 4]), 1e-3)
        if rate and len(self._steps) < _ENOUGH_STEPS:
            self.period = 1 / rate
        self._last, self.seen = held, True
        self.frames.append(held)
        most = min(self._span / self.period + 4, _MOST_BYTES / sum(plane.nbytes for plane in held.frame.planes) + 2)
        excess = max(0, len(self.frames) - int(most))
        for _ in range(excess):
            self.frames.popleft()
        return excess

    @property
    def silent_from(self) -> float:
        """When it counts as silent, unless another frame comes."""
        return self._last.received + max(_SILENCE, _MISSED * self.period) if self._last else float("-inf")

    @property
    def hold(self) -> float:
        """For how many seconds its last picture is good."""
        return max(_HOLD, _MISSED * self.period)

    @property
    def gone_from(self) -> float:
        """When it has faded out, unless another frame comes."""
        return self._last.received + self.hold + _FADE if self._last else float("-inf")

    def awaited_until(self, time: float, patience: float) -> float:
        """Until when to wait for a frame nearer to `time` than those at hand; the far past if none is expected."""
        if not self._last or self._last.frame.time + self.period / 2 >= self._aim(time):
            return float("-inf")
        if self._last.frame.time + self.period > time + patience:  # a slow source's next frame is too far off
            return float("-inf")
        return min(time - self.offset + patience, self.silent_from)

    def nearest(self, time: float) -> Arrival | None:
        """The frame nearest to `time`. Older ones are let go."""
        aim, frames = self._aim(time), self.frames
        while len(frames) > 1 and abs(frames[1].frame.time - aim) <= abs(frames[0].frame.time - aim):
            frames.popleft()
        return frames[0] if frames else None

    def fade(self, now: float, seconds: float) -> None:
        """Move `seconds` further towards fully there, or towards gone if it has been silent for long."""
        waiting = len(self.frames) > 1
        direction = 1 if waiting or now < self.gone_from - _FADE else -1
        if not waiting and now > self.gone_from + _FADE:  # no frame was fused meanwhile
            self.presence = 0.0
        self.presence = min(1.0, max(0.0, self.presence + direction * seconds / _FADE))

    def _aim(self, time: float) -> float:
        return time + _STICKY * self.skew if abs(self.skew) < self.period else time
