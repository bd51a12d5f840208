"""Match the frames of live sources by their capture times. It reads no clock: the caller says what time it is."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..frame import Frame
from .track import Arrival, Track

_GATHER = 3.0  # seconds that the first output waits for sources that are still connecting
_BACKLOG = 0.25  # how long a set may be overdue before it is dropped: enough to ride out a hiccup
_OVERLOAD = 1.0  # after a drop, for so long only the newest set is fused
_NEVER = float("inf")


@dataclass(frozen=True, slots=True)
class Match:
    """What `Fusion.push` takes."""

    frames: list[Frame | None]
    presence: list[float]
    time: float
    """Rises from one match to the next."""
    arrived: float
    """When the last of its frames arrived."""


class Synchroniser:
    """The first source that has shown a picture sets the pace; while it is silent, its beat goes on without it."""

    def __init__(self, offsets: Sequence[float], tolerance: float) -> None:
        span = max(offsets) - min(offsets) + tolerance + 2 * _BACKLOG
        self.tracks = [Track(offset - offsets[0], span) for offset in offsets]
        self.dropped = 0
        """Frames of the pace-setting source that were not fused."""
        self._tolerance = tolerance
        self._gather_until: float | None = None
        self._time: float | None = None
        self._used: Arrival | None = None
        self._lag = 0.0  # from capture to here, of the last frame that set the pace
        self._beating = False
        self._last_drop = -_NEVER

    @property
    def pacer(self) -> int:
        return next((index for index, track in enumerate(self.tracks) if track.seen), 0)

    @property
    def wait(self) -> float:
        """How long the offsets make a frame wait for its partners."""
        return max((-track.offset for track in self.tracks if track.seen), default=0) + self._pacer().offset

    @property
    def pending(self) -> bool:
        return bool(self._waiting(self._pacer()))

    @property
    def rate(self) -> float:
        return 1 / self._pacer().period

    def add(self, index: int, arrival: Arrival, rate: float | None = None) -> None:
        track, now = self.tracks[index], arrival.received
        oldest = track.frames[0] if track.frames else None
        lost = track.add(arrival, rate)
        if lost and self._time is not None and track is self._pacer():
            self._drop(lost - (oldest is self._used), now)
        if self._gather_until is None:
            self._gather_until = now + _GATHER

    def due(self, connecting: bool = False) -> float:
        """When `take` should be called, unless a frame comes first. `connecting`: some source is on its first try."""
        if self._gather_until is None:
            return _NEVER
        if self._time is None and connecting and not all(track.seen for track in self.tracks):
            return self._gather_until
        return min(self._frame_due(), self._beat_due())

    def take(self, now: float, connecting: bool = False) -> Match | None:
        """The next set of frames, if one is due."""
        if now < self.due(connecting):
            return None
        pacer = self._pacer()
        self._beating = now < self._frame_due()
        if self._beating:
            assert self._time is not None
            lead, time = None, self._time + pacer.period
            if (latest := now - self._lag - self.wait) > time + _BACKLOG / 2:
                time = latest
        else:
            self._used = lead = self._choose(self._waiting(pacer), pacer, now)
            time = lead.frame.time
            if self._time is None or time > self._time:  # or a straggler would hold up the beat by its own delay
                self._lag = lead.received - time
        return self._match(time, lead, pacer, now)

    def _frame_due(self) -> float:
        waiting = self._waiting(pacer := self._pacer())
        return self._due(waiting[0].frame.time, waiting[0].received, pacer) if waiting else _NEVER

    def _beat_due(self) -> float:
        """When to go on without a frame of the pace-setting source, if any other still flows."""
        if self._time is None:
            return _NEVER
        pacer = self._pacer()
        beat = self._time + pacer.period + self._lag
        if not (waiting := self._waiting(pacer)):
            beat = max(beat, pacer.silent_from)
        elif not self._beating or waiting[0].frame.time < self._time + 1.5 * pacer.period:
            return _NEVER
        if all(track.silent_from <= beat for track in self.tracks if track is not pacer):
            return _NEVER
        return self._due(beat - self._lag, beat, pacer)

    def _pacer(self) -> Track:
        return self.tracks[self.pacer]

    def _waiting(self, pacer: Track) -> list[Arrival]:
        return [held for held in pacer.frames if held is not self._used]

    def _due(self, time: float, received: float, pacer: Track) -> float:
        # The tolerance counts from when this frame came, so a delay that all sources share does not use it up.
        tolerance = self._tolerance + max(0.0, received - time + pacer.offset)
        others = (track for track in self.tracks if track is not pacer)
        return max([received, *(t.awaited_until(time, tolerance + min(t.period, pacer.period) / 2) for t in others)])

    def _choose(self, waiting: list[Arrival], pacer: Track, now: float) -> Arrival:
        """The oldest frame, unless the pipeline is behind: then the newest that is due."""
        ready = [held for held in waiting if self._due(held.frame.time, held.received, pacer) <= now] or waiting[:1]
        overdue = now - waiting[0].received - self.wait > _BACKLOG + pacer.period
        if self._time is None or overdue or now < self._last_drop + _OVERLOAD:
            chosen = ready[-1]
        else:
            chosen = next((held for held in ready if held.frame.time > self._time), ready[-1])
        if self._time is not None:
            self._drop(waiting.index(chosen), now)
        while pacer.frames[0] is not chosen:
            pacer.frames.popleft()
        return chosen

    def _drop(self, count: int, now: float) -> None:
        if count:
            self.dropped += count
            self._last_drop = now

    def _match(self, time: float, lead: Arrival | None, pacer: Track, now: float) -> Match:
        chosen = [lead if lead and track is pacer else track.nearest(time) for track in self.tracks]
        for track, held in zip(self.tracks, chosen, strict=True):
            if held:
                track.fade(now, 1.0 if self._time is None else max(0.0, min(time - self._time, 0.2)))
                track.skew = held.frame.time - time
        if not any(track.presence >= 1 for track in self.tracks):
            # There is nothing to fade from or to.
            max(self.tracks, key=lambda track: track.silent_from).presence = 1.0
        shown = [held if track.presence else None for track, held in zip(self.tracks, chosen, strict=True)]
        self._time = time if self._time is None or time > self._time else self._time + pacer.period / 4
        return Match(
            [held.frame.at(self._time) if held else None for held in shown],
            [track.presence for track in self.tracks],
            self._time,
            max(held.arrived for held in shown if held),
        )
