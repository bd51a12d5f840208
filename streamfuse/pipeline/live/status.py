"""How a live pipeline is doing, as JSON values."""

import copy
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ...meter import Counter, Meter
from .engine import Engine
from .outlet import Outlet

_HUNG = 20.0
_HUNG_SINK = 60.0  # a disk may take long, and yet come back
_HUNG_ON_FIRST_FRAMES = 300.0  # a slow method has not yet shown how slow it is
_SATURATED = 0.97


class _Stage(NamedTuple):
    name: str
    meter: Meter
    dropped: Counter
    """What it was too slow to take."""
    patience: float
    working: bool = True
    """False for an output that only waits for its server, or that skips frames by design."""


def status_of(engine: Engine, outlets: Sequence[Outlet]) -> dict[str, Any]:
    stages, fused, age = _stages(engine, outlets), engine.fused, engine.frames.age
    sources = [_source(engine, index) for index in range(len(engine.feeds))]
    skews = [abs(source["skew"]) for source in sources if source["skew"] is not None]
    behind = [stage for stage in stages if stage.working and stage.meter.busy > _too_busy(stage)]
    hung = [stage.name for stage in stages if stage.meter.stuck > max(stage.patience, 5 * stage.meter.longest)]
    return {
        "frames": engine.frames.count,
        "rate": round(engine.frames.rate, 2),
        "frame_age": None if age is None else round(age, 3),
        "size": fused and list(fused.shape[::-1]),
        "dropped": engine.dropped.count,
        "delay": engine.delays.summary(),
        "skew": max(skews, default=None),
        "hung": hung[0] if hung and not _compiling() else None,
        "bottleneck": max(behind, key=lambda stage: stage.meter.busy).name if behind else None,
        "stages": {name: {"busy": round(meter.busy, 3), "stuck": round(meter.stuck, 3)} for name, meter, *_ in stages},
        "fusion": _snapshot(engine.fusion.context.status) if engine.fusion else {},
        "sources": sources,
        "sinks": [outlet.status() for outlet in outlets],
    }


def _stages(engine: Engine, outlets: Sequence[Outlet]) -> list[_Stage]:
    return [
        *(_Stage(f"source {feed.number}", feed.source.meter, feed.dropped, _HUNG) for feed in engine.feeds),
        _Stage("fusion", engine.meter, engine.dropped, _HUNG if engine.frames.count > 1 else _HUNG_ON_FIRST_FRAMES),
        *map(_output_stage, outlets),
    ]


def _output_stage(outlet: Outlet) -> _Stage:
    working = outlet.sink.connected and not outlet.sink.sampling
    return _Stage(f"output {outlet.name}", outlet.meter, outlet.link.dropped, _HUNG_SINK, working)


def _too_busy(stage: _Stage) -> float:
    return 0.5 if stage.dropped.recent else _SATURATED


def _source(engine: Engine, index: int) -> dict[str, Any]:
    status, track, now = engine.feeds[index].status(), engine.sync.tracks[index], time.monotonic()
    age = engine.feeds[index].frames.age
    if status["state"] == "live" and age is not None and age > track.hold:
        status["state"] = "stale"
    in_step = status["state"] == "live" and track.presence > 0
    return status | {
        "skew": round(track.skew, 4) if in_step else None,
        "presence": round(track.presence, 2) if now < track.gone_from else 0.0,
    }


def _snapshot(values: dict[str, Any]) -> dict[str, Any]:
    while True:
        with suppress(RuntimeError):  # the fusion thread added a key meanwhile
            return copy.deepcopy(values)


def _compiling() -> bool:
    """Whether any thread is in numba's compiler, which is slow but is no hang."""
    for frame in sys._current_frames().values():
        while frame.f_back:
            if frame.f_code.co_name == "_compile_for_args":
                return True
            frame = frame.f_back
    return False
