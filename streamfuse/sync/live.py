"""Synchronise live sources: buffer their frames, and pair them by time.

Nothing here reads a clock: the caller says what time it is.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from ..frame import Frame

_DEFAULT_PERIOD = 1 / 30
_SILENT_PERIODS = 2.5  # periods without a frame that count as silence
_MIN_SILENCE = 0.25  # but never less than this, in seconds
_HOLD = 0.5  # how long a silent source's last picture stays at full strength
_FADE = 0.5
_HYSTERESIS = 0.3  # keeps the pairing from flipping to and fro when two cameras are half a frame apart
_MAX_SKEW = 0.8  # periods; with that hysteresis, the nearest frame is never further off
_PASSING = 3.0  # seconds for which frames that are further off count as an exception
_MIN_INTERVALS = 4
_MAX_NEW_PERIOD = 2.5  # one interval up to this long may be a camera's new rate; a longer one is an outage
TAKE_LEAD = 1.25  # times the first source's rate, from which another sets the pace...
_KEEP_LEAD = 1.1  # ...and down to which it goes on doing so
_MAX_BYTES = 512 * 2**20

_STARTUP_WAIT = 3.0  # seconds that the first output waits for sources that are still connecting
_MAX_OVERDUE = 0.25  # how long a set may be overdue before it is dropped: enough to ride out jitter
_OVERLOAD = 1.0  # after a drop, for so long only the newest set is fused
_NEVER = inf


@dataclass(frozen=True, slots=True, eq=False)
class Arrival:
    """A frame, and when its data reached this machine."""

    frame: Frame
    arrived: float
    received: float
    """When it was decoded and handed on."""

    def moved(self, seconds: float) -> "Arrival":
        """The same, with so much added to the frame's time."""
        return Arrival(self.frame.at(self.frame.time + seconds), self.arrived, self.received)


class Track:
    """One source's jitter buffer, with its measured frame period and its fade in and out."""

    def __init__(self, offset: float, span: float) -> None:
        """`offset` is added to the frames' times; `span` is how many seconds of frames may have to wait."""
        self.offset = offset
        self.transit = 0.0
        """How long before their arrival the frames' times lie."""
        self.span = span
        self.frames: deque[Arrival] = deque()
        self.period = _DEFAULT_PERIOD
        self.seen = False
        self.presence = 0.0
        self.skew = 0.0
        self.hold = _HOLD
        """For how many seconds its last picture is good."""
        self.silent_from = -inf
        """When it counts as silent, unless another frame comes."""
        self.gone_from = -inf
        """When it has faded out, unless another frame comes."""
        self._last: Arrival | None = None
        self._intervals: deque[float] = deque(maxlen=30)
        self._slowed = False

    @property
    def lag(self) -> float:
        """From a frame's time, with the offset, to when it can be here."""
        return self.transit - self.offset

    def add(self, arrival: Arrival, rate: float | None = None) -> int:
        """Keep a frame, and say how many old ones it pushed out. A declared `rate` serves until one is measured."""
        held = arrival.moved(self.offset) if self.offset else arrival
        if self._last:
            step = held.frame.time - self._last.frame.time
            if step < 1.5 * self.period and held.received > self._last.received + self.hold:
                return 0  # FFmpeg lets go of a stalled camera's last frame when it gives up: that is no sign of life
            self._measure(step)
        if rate and len(self._intervals) < _MIN_INTERVALS and not self._slowed:
            self.period = 1 / rate
        self._last = held
        self.seen = True
        latest = self._intervals[-1] if self._intervals and self._intervals[-1] < _MAX_NEW_PERIOD else 0.0
        self.hold = max(_HOLD, _SILENT_PERIODS * self.period, 1.5 * latest)
        self.silent_from = held.received + max(_MIN_SILENCE, _SILENT_PERIODS * self.period)
        self.gone_from = held.received + self.hold + _FADE
        self.frames.append(held)
        maximum = min(self.span / self.period + 4, _MAX_BYTES / sum(plane.nbytes for plane in held.frame.planes) + 2)
        excess = max(0, len(self.frames) - int(maximum))
        for _ in range(excess):
            self.frames.popleft()
        return excess

    def shift(self, seconds: float) -> None:
        """Change the offset by so much, for the frames at hand too."""
        self.offset += seconds
        self.frames = deque(held.moved(seconds) for held in self.frames)
        self._last = self._last and self._last.moved(seconds)

    def _measure(self, step: float) -> None:
        intervals = self._intervals
        # Cameras slow down at night from one frame to the next, and the mean would take many seconds to follow.
        if intervals and min(step, intervals[-1]) > max(2.5 * self.period, max(step, intervals[-1]) / 1.2):
            intervals = self._intervals = deque([intervals[-1]], intervals.maxlen)
            self._slowed = True
        intervals.append(step)
        steps = sorted(intervals)
        # The mean of the middle half minds neither gaps nor frames that come in pairs.
        middle = steps[len(steps) // 4 : len(steps) - len(steps) // 4]
        self.period = max(sum(middle) / len(middle), 1e-3)

    @property
    def is_measured(self) -> bool:
        return len(self._intervals) >= _MIN_INTERVALS

    def awaited_until(self, time: float, tolerance: float) -> float:
        """Until when to wait for a frame nearer to `time` than those at hand; the far past if none is expected."""
        if not self._last or self._last.frame.time + self.period / 2 >= self._target_time(time):
            return -inf
        if self._last.frame.time + self.period > time + tolerance:  # a slow source's next frame is too far off
            return -inf
        return min(time + self.lag + tolerance, self.silent_from)

    def nearest(self, time: float) -> Arrival | None:
        """The frame nearest to `time`. Older ones are let go."""
        target = self._target_time(time)
        frames = self.frames
        while len(frames) > 1 and abs(frames[1].frame.time - target) <= abs(frames[0].frame.time - target):
            frames.popleft()
        return frames[0] if frames else None

    def fade(self, now: float, seconds: float) -> None:
        """Move `seconds` further towards fully there, or towards gone if it has been silent for long."""
        waiting = len(self.frames) > 1
        direction = 1 if waiting or now < self.gone_from - _FADE else -1
        if not waiting and now > self.gone_from + _FADE:  # no frame was fused meanwhile
            self.presence = 0.0
        self.presence = min(1.0, max(0.0, self.presence + direction * seconds / _FADE))

    def _target_time(self, time: float) -> float:
        return time + _HYSTERESIS * self.skew if abs(self.skew) < self.period else time


@dataclass(frozen=True, slots=True)
class FrameSet:
    """What `Fusion.push` takes."""

    frames: list[Frame | None]
    presence: list[float]
    time: float
    """Rises from one set to the next."""
    arrived: float
    """When the last of its frames arrived."""
    out_of_step: bool = False
    """Whether the right frame of some source was missing, as it usually is not."""


class Synchroniser:
    """Pairs each frame of the reference source with the nearest of the others.

    The reference is the first source that has sent a frame, unless another is clearly faster. While it is silent, the
    output free-runs at its rate.
    """

    def __init__(self, offsets: Sequence[float], tolerance: float) -> None:
        self._span = max(offsets) - min(offsets) + tolerance + 2 * _MAX_OVERDUE
        self.tracks = [Track(offset - offsets[0], self._span) for offset in offsets]
        self.reference = 0
        self.dropped = 0
        """Frames of the reference source that were not fused."""
        self._tolerance = tolerance
        self._startup_deadline: float | None = None
        self._time: float | None = None
        self._used: Arrival | None = None
        self._latency = 0.0  # from capture to here, of the reference's last frame
        self._free_running = False
        self._last_drop = -_NEVER
        self._out_of_step_since = _NEVER

    @property
    def wait(self) -> float:
        """How long offsets and transit times make a frame wait for its partners."""
        return max((track.lag for track in self.tracks if track.seen), default=0) - self._reference_track().lag

    @property
    def pending(self) -> bool:
        return bool(self._waiting(self._reference_track()))

    @property
    def rate(self) -> float:
        return 1 / self._reference_track().period

    def add(self, index: int, arrival: Arrival, rate: float | None = None, transit: float = 0.0) -> None:
        """`transit` is how long this source's frames are known to be on their way."""
        track = self.tracks[index]
        track.transit = transit
        track.span = self._span + max(other.transit for other in self.tracks) - transit
        now = arrival.received
        oldest = track.frames[0] if track.frames else None
        lost = track.add(arrival, rate)
        if lost and self._time is not None and track is self._reference_track():
            self._drop(lost - (oldest is self._used), now)
        if self._startup_deadline is None:
            self._startup_deadline = now + _STARTUP_WAIT
        if (reference := self._pacemaker(now)) != self.reference:
            self._hand_over(reference)

    def set_offsets(self, offsets: Sequence[float]) -> None:
        """Pair by other offsets from now on. The reference keeps its times, so that the output's do not jump."""
        self._span = max(offsets) - min(offsets) + self._tolerance + 2 * _MAX_OVERDUE
        reference = self._reference_track()
        for track, offset in zip(self.tracks, offsets, strict=True):
            if track is not reference:
                track.shift(offset - offsets[self.reference] + reference.offset - track.offset)

    def due(self, connecting: bool = False) -> float:
        """When `take` should be called, unless a frame comes first. `connecting`: some source is on its first try."""
        if self._startup_deadline is None:
            return _NEVER
        if self._time is None and connecting and not all(track.seen for track in self.tracks):
            return self._startup_deadline
        return min(self._frame_due(), self._free_run_due())

    def take(self, now: float, connecting: bool = False) -> FrameSet | None:
        """The next set of frames, if one is due."""
        if now < self.due(connecting):
            return None
        reference = self._reference_track()
        self._free_running = now < self._frame_due()
        if self._free_running:
            assert self._time is not None
            lead = None
            time = self._time + reference.period
            if (latest := now - self._latency - self.wait) > time + _MAX_OVERDUE / 2:
                time = latest
        else:
            self._used = lead = self._choose(self._waiting(reference), reference, now)
            time = lead.frame.time
            if self._time is None or time > self._time:  # or one late frame would delay the free-running output
                self._latency = lead.received - time
        return self._frame_set(time, lead, reference, now)

    def _pacemaker(self, now: float) -> int:
        tracks = self.tracks
        chosen = first = next(index for index, track in enumerate(tracks) if track.seen)
        rivals = [index for index, track in enumerate(tracks) if track.is_measured and now < track.gone_from]
        if self.reference in rivals and tracks[first].period > _KEEP_LEAD * tracks[self.reference].period:
            chosen = self.reference
        fastest = min(rivals, key=lambda index: tracks[index].period, default=chosen)
        return fastest if tracks[chosen].period > TAKE_LEAD * tracks[fastest].period else chosen

    def _hand_over(self, reference: int) -> None:
        self.reference = reference
        track = self.tracks[reference]
        if self._time is not None and (nearest := track.nearest(self._time)):
            self._used = nearest if nearest.frame.time < self._time + track.period / 2 else None

    def _frame_due(self) -> float:
        waiting = self._waiting(reference := self._reference_track())
        return self._due(waiting[0].frame.time, waiting[0].received, reference) if waiting else _NEVER

    def _free_run_due(self) -> float:
        """When to go on without a frame of the reference source, if any other still flows."""
        if self._time is None:
            return _NEVER
        reference = self._reference_track()
        tick = self._time + reference.period + self._latency
        if not (waiting := self._waiting(reference)):
            tick = max(tick, reference.silent_from)
        elif not self._free_running or waiting[0].frame.time < self._time + 1.5 * reference.period:
            return _NEVER
        if all(track.silent_from <= tick for track in self.tracks if track is not reference):
            return _NEVER
        return self._due(tick - self._latency, tick, reference)

    def _reference_track(self) -> Track:
        return self.tracks[self.reference]

    def _waiting(self, reference: Track) -> list[Arrival]:
        return [held for held in reference.frames if held is not self._used]

    def _due(self, time: float, received: float, reference: Track) -> float:
        # The tolerance counts from when this frame came, so a latency that all sources share does not use it up.
        tolerance = self._tolerance + max(0.0, received - time - reference.lag)
        due = received
        for track in self.tracks:
            if track is not reference:
                due = max(due, track.awaited_until(time, tolerance + min(track.period, reference.period) / 2))
        return due

    def _choose(self, waiting: list[Arrival], reference: Track, now: float) -> Arrival:
        """The oldest frame, unless the pipeline is behind: then the newest that is due, or one on the way there."""
        ready = [held for held in waiting if self._due(held.frame.time, held.received, reference) <= now] or waiting[:1]
        overdue = now - waiting[0].received - self.wait > _MAX_OVERDUE + reference.period
        if self._time is None or now < self._last_drop + _OVERLOAD:
            chosen = ready[-1]
        elif overdue:  # in two steps, as one would leave a gap of all the time that was lost
            near = [held for held in ready if self._time < held.frame.time < self._time + _MAX_OVERDUE * 0.8]
            chosen = near[-1] if len(near) > 1 and now < near[-1].received + self.wait + _MAX_OVERDUE else ready[-1]
        else:
            chosen = next((held for held in ready if held.frame.time > self._time), ready[-1])
        if self._time is not None:
            self._drop(waiting.index(chosen), now)
        while reference.frames[0] is not chosen:
            reference.frames.popleft()
        return chosen

    def _drop(self, count: int, now: float) -> None:
        if count:
            self.dropped += count
            self._last_drop = now

    def _frame_set(self, time: float, lead: Arrival | None, reference: Track, now: float) -> FrameSet:
        chosen = [lead if lead and track is reference else track.nearest(time) for track in self.tracks]
        for track, held in zip(self.tracks, chosen, strict=True):
            if held:
                track.fade(now, 1.0 if self._time is None else max(0.0, min(time - self._time, 0.2)))
                track.skew = held.frame.time - time
        if not any(track.presence >= 1 for track in self.tracks):
            # There is nothing to fade from or to.
            max(self.tracks, key=lambda track: track.silent_from).presence = 1.0
        shown = [held if track.presence else None for track, held in zip(self.tracks, chosen, strict=True)]
        self._time = time if self._time is None or time > self._time else self._time + reference.period / 4
        is_skewed = any(track.presence and abs(track.skew) > _MAX_SKEW * track.period for track in self.tracks)
        self._out_of_step_since = min(self._out_of_step_since, now) if is_skewed else _NEVER
        return FrameSet(
            [held.frame.at(self._time) if held else None for held in shown],
            [track.presence for track in self.tracks],
            self._time,
            max(held.arrived for held in shown if held),
            is_skewed and now < self._out_of_step_since + _PASSING,
        )
