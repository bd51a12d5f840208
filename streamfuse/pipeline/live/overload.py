"""What a live pipeline gives up when the CPU is short, and when it takes it back.

Decoding comes first, because a packet that is dropped spoils every frame up to the next key frame. So optional work
goes first, the costliest first; then all but every second, third or further frame; then the decoding of frames that no
other refers to. It returns in the opposite order. Before any frame is given up, a slow stage gets more threads. They
help even on one core, which the scheduler shares out by threads among the programs that want it.

Below ten frames a second each step shows much and saves little, so a busy passage is first given the time to end.

Nothing here reads a clock: the caller says what time it is.
"""

import logging
from collections.abc import Mapping, Sequence
from math import ceil, inf, sqrt
from typing import Any, NamedTuple

from ...util.meter import Meter, OptionalWork

log = logging.getLogger(__name__)

PERIOD = 0.5
"""Seconds between calls of `Overload.update`."""

# A stage's load is the time that it takes for a frame, over the time between frames.
_HIGH_LOAD = 0.97
_TARGET_LOAD = 0.85
_LOW_LOAD = 0.75
_ONE_STEP_LOAD = 2.0
_OPENING_LOAD = 1.5  # of a decoder, whose first packet is a key frame and costs more
_SLOW_UPDATES = 3  # in a row: one slow frame, as when a kernel is compiled, is no overload
_HIGH_BACKLOG = 0.25  # seconds of packets that wait for a decoder
_LOW_BACKLOG = 0.1
_CATCHING_UP = 0.05  # seconds by which a backlog must fall between updates
_BUSY_DECODER = 0.6  # one that works less is behind for another reason, such as a burst from the network
_MIN_RATE = 4.0
_FLUENT_RATE = 9.5
_LASTING_UPDATES = 10  # in place of _SLOW_UPDATES and _HIGH_BACKLOG, for a step below that rate
_LASTING_BACKLOG = 1.0
_MIN_HOLD = 3.0  # seconds of calm before something is taken back
_MAX_HOLD = 60.0
_RELAPSE = 20.0  # an overload this soon after that doubles the hold
_MAX_THREADS_HOLD = 3600.0
_THREADS_SETTLE = 2.0  # seconds in which a decoder that has got threads may still fall behind
_REPORT_AGAIN = 3600.0
_NON_REFERENCE = "non-reference frames"
ENCODING = "encoding"


class Stage(NamedTuple):
    """A thread that works on each fused frame or, if it has a `backlog`, a decoder."""

    name: str
    meter: Meter
    backlog: float | None = None


class _Reading(NamedTuple):
    seconds: float
    frames: int
    backlog: float | None


class Overload:
    """The one controller of a pipeline. It sets `shed` on the optional work; the engine obeys the rest."""

    def __init__(self, optional: Mapping[str, OptionalWork]) -> None:
        self.max_rate = inf
        self.skip_nonref = False
        self.threaded: set[str] = set()
        """The names of the stages that should run on more threads."""
        self.loads: dict[str, float] = {}
        """By name, the load of each stage that is no decoder, since the last update."""
        self.cause: str | None = None
        """The stage that could not keep up, for as long as anything is given up."""
        self._optional = optional
        self._shed: list[str] = []
        self._readings: dict[Meter, _Reading] = {}
        self._updated = -inf
        self._admitted = -inf
        self._owed = 0  # source frames by which the fused ones are behind their pace
        self._loads: list[float] = []  # of the updates in a row that were too high
        self._calm_since = inf
        self._restored = -inf
        self._hold = _MIN_HOLD
        self._next_hold = _MIN_HOLD
        self._threads_hold = _MAX_HOLD  # long, because after a relapse a decoder must wait for a key frame
        self._threads_given = -inf
        self._opened_starved = False
        self._threads_taken = -inf
        self._reported: dict[str, float] = {}
        self._warned = False

    def status(self) -> dict[str, Any]:
        # Work that others have shed waits for its kernels.
        waiting = [name for name, work in dict(self._optional).items() if work.shed and name not in self._shed]
        return {
            "cause": self.cause or ("compiling" if waiting else None),
            "shed": waiting + self._shed + [_NON_REFERENCE] * self.skip_nonref,
            "max_rate": None if self.max_rate == inf else round(self.max_rate, 2),
        }

    def admits(self, time: float, rate: float) -> bool:
        """Under a `max_rate`: whether to fuse the frames of this time. After a gap, the next few come sooner."""
        step = self._step(rate)
        frames = max(round(min(time - self._admitted, 1.0) * rate), 1)
        if frames < step - (self._owed > 0):
            return False
        self._owed = min(self._owed + frames - step, step - 1) if time < self._admitted + 1 else 0
        self._admitted = time
        return True

    def watch_opening(self, now: float, stages: Sequence[Stage], rate: float) -> bool:
        """Before the first output, at any time: give threads if a decoder is starved. True if that is new.

        Each moment's delay would have to be caught up later. A burst from the network leaves a backlog too, but its
        packets are decoded in good time.
        """
        for _, meter, backlog in stages:
            if (backlog or 0) > _LOW_BACKLOG and meter.seconds / (meter.count + 1) * rate > _OPENING_LOAD:
                is_new = self._give_threads(now, {stage.name for stage in stages} | {ENCODING})
                self._opened_starved |= is_new
                return is_new
        return False

    def update(self, now: float, stages: Sequence[Stage], rate: float) -> None:
        """Judge the time since the last call. `rate` is the frames a second that the sources offer."""
        elapsed = now - self._updated
        before = self._readings
        self._updated = now
        self._readings = {meter: _Reading(meter.seconds, meter.count, backlog) for _, meter, backlog in stages}
        load = 0.0
        slowest = ""
        starved = None
        decoders_calm = True
        catching_up = False
        is_reluctant = self.max_rate < inf and self._step(rate) >= _fluent_step(rate)
        high_backlog = _LASTING_BACKLOG if is_reluctant else _HIGH_BACKLOG
        for name, meter, backlog in stages:
            if (old := before.get(meter)) is None:
                continue
            seconds = self._readings[meter].seconds - old.seconds
            if backlog is None:
                own = seconds / max(self._readings[meter].frames - old.frames, 1) * min(rate, self.max_rate)
                self.loads[name] = own
                load, slowest = max((load, slowest), (own, name))
                continue
            busy = seconds / elapsed
            earlier = old.backlog or 0.0
            if busy > _BUSY_DECODER and earlier > high_backlog and backlog > earlier - _CATCHING_UP:
                starved = name
            catching_up |= earlier > _LOW_BACKLOG and backlog < earlier - _CATCHING_UP
            decoders_calm &= busy < _BUSY_DECODER or (backlog < _LOW_BACKLOG and busy < _TARGET_LOAD)
        # A decoder that catches up takes more than its due, and not for long.
        self._loads = [*self._loads, load] if load > _HIGH_LOAD and not catching_up else []
        least = min(self._loads[-_SLOW_UPDATES:], default=0.0)
        behind = [name for name, _, backlog in stages if (backlog or 0) > _HIGH_BACKLOG]  # they stretch all loads
        slow_updates = _LASTING_UPDATES if is_reluctant and (behind or least < _ONE_STEP_LOAD) else _SLOW_UPDATES
        self._opened_starved &= now < self._threads_given + _THREADS_SETTLE
        # Work that has only begun, as dense registration does after a survey, goes before any frame does.
        if self.max_rate < inf and self._shed_optional(inf):
            self._loads = []
            self._report(now)
        elif self._opened_starved and behind:
            self._start_low(now, behind[0], rate)
        elif len(self._loads) >= slow_updates:
            is_new = self._give_threads(now, {slowest})
            self._give_up(now, slowest, least, rate, frames=not is_new)
        elif starved and now > self._threads_given + _THREADS_SETTLE:
            self._give_threads(now, {stage.name for stage in stages})  # what starves one starves them all
            self._give_up(now, starved, 1.0, rate, decoding=True)
        elif self.cause and decoders_calm and load < _LOW_LOAD:
            self._consider_restoring(now, load, rate)
        elif self.threaded and not self.cause and decoders_calm and load < _LOW_LOAD:
            self._calm_since = min(self._calm_since, now)
            if now - self._calm_since > self._threads_hold:
                self.threaded = set()
                self._threads_taken = now
        else:
            self._calm_since = inf
        for work in dict(self._optional).values():
            work.barred = self.max_rate < inf

    def _give_threads(self, now: float, names: set[str]) -> bool:
        """False if they have them already."""
        if names <= self.threaded:
            return False
        if not self.threaded:
            is_relapse = now - self._threads_taken < _RELAPSE
            self._threads_hold = min(2 * self._threads_hold, _MAX_THREADS_HOLD) if is_relapse else _MAX_HOLD
        self.threaded = self.threaded | names
        self._threads_given = now
        return True

    def _start_low(self, now: float, cause: str, rate: float) -> None:
        """For a pipeline that is starved from its opening. Each step on the way down would add seconds of backlog."""
        self._opened_starved = False
        if (step := _fluent_step(rate)) > self._step(rate):
            self.max_rate = rate / step
            self._shed_optional(inf)
            self._loads = []
            self.cause = cause
            self._report(now)

    def _give_up(
        self, now: float, cause: str, load: float, rate: float, *, frames: bool = True, decoding: bool = False
    ) -> None:
        """Take the next step; one that lowers the rate only with `frames`."""
        # On a core that others want too, a frame's time falls with the rate, so one step may well be enough.
        if self.max_rate < inf and load < _ONE_STEP_LOAD:
            load = 1.0
        if self._restored > -inf:
            self._next_hold = min(2 * self._next_hold, _MAX_HOLD) if now - self._restored < _RELAPSE else _MIN_HOLD
        self._hold = self._next_hold
        self._restored = -inf
        self._calm_since = inf
        self._loads = []
        # The next update must see the effect of this step, and so judges no backlog.
        self._readings = {meter: reading._replace(backlog=0.0) for meter, reading in self._readings.items()}
        if not (self._shed_optional(1 - _TARGET_LOAD / load) or (frames and self._lower_rate(load, rate))):
            if not decoding or self.skip_nonref:
                return
            self.skip_nonref = True
        self.cause = cause
        self._report(now)

    def _shed_optional(self, excess: float) -> bool:
        """Shed the costliest work until `excess`, a share of the time, is saved. False if there was none."""
        costs = {name: work.busy for name, work in dict(self._optional).items() if not work.shed}
        names = sorted((name for name in costs if costs[name] > 0), key=lambda name: -costs[name])
        for name in names:
            if excess > 0:
                self._optional[name].shed = True
                self._shed = [*self._shed, name]
                excess -= costs[name]
        return bool(names)

    def _lower_rate(self, load: float, rate: float) -> bool:
        """Only a whole fraction of the sources' rate has an even pace. False if it is at the lowest."""
        step = self._step(rate)
        wanted = min(max(step + 1, ceil(step * load / _TARGET_LOAD)), int(rate / _MIN_RATE))
        if wanted > step:
            self.max_rate = rate / wanted
        return wanted > step

    def _step(self, rate: float) -> int:
        return max(round(rate / self.max_rate), 1)

    def _consider_restoring(self, now: float, load: float, rate: float) -> None:
        step = self._step(rate)
        if step > 1 and not self.skip_nonref and load * step / (step - 1) > _TARGET_LOAD:
            self._calm_since = inf
            return
        self._calm_since = min(self._calm_since, now)
        if now - self._calm_since < self._hold:
            return
        if self.skip_nonref:
            self.skip_nonref = False
        elif self.max_rate < inf:
            wanted = min(ceil(step * sqrt(load / _LOW_LOAD)), step - 1)
            wanted = min(wanted, max(ceil(step * load / _TARGET_LOAD), _fluent_step(rate)))
            self.max_rate = rate / wanted if wanted > 1 else inf
        else:
            self._optional[self._shed[-1]].shed = False
            self._shed = self._shed[:-1]
        self._restored = now
        self._calm_since = inf
        self._hold = _MIN_HOLD
        if not self._shed and self.max_rate == inf and not self.skip_nonref:
            self.cause = None
            if self._warned:
                log.info("There is CPU time again, and all work is done at the full rate.")
            self._warned = False

    def _report(self, now: float) -> None:
        """A pipeline at its limit tries again every minute, which must not fill the log."""
        shed = self._shed + [_NON_REFERENCE] * self.skip_nonref
        listed = " and ".join(filter(None, [", ".join(shed[:-1]), *shed[-1:]]))
        parts = [f"leaves out {listed}"] if shed else []
        parts += [f"fuses {self.max_rate:.0f} frames a second"] if self.max_rate < inf else []
        text = ", and ".join(parts)
        if now > self._reported.get(text, -inf) + _REPORT_AGAIN:
            self._reported[text] = now
            self._warned = True
            log.warning("There is too little CPU time for '%s', so the pipeline %s.", self.cause, text)


def _fluent_step(rate: float) -> int:
    """The most source frames to a fused one that leave the picture fluent."""
    return max(int(rate / _FLUENT_RATE), 1)
