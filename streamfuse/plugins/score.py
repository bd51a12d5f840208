"""Score samples of a running stream, on a thread of their own."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from pydantic import Field, field_validator

from ..context import Context
from ..frame import Frame
from ..metrics.registry import METRICS, Means, Sample, measure, metric_names
from ..settings import model
from .base import Stage

log = logging.getLogger(__name__)

_USUAL = ("qabf", "qy", "qmi", "invented_change")
_LIVE_CPU_SHARE = 0.05
_TIME_ERROR = 1e-3  # containers round frame times
_Moment = tuple[Frame, Sequence[Frame]]


class ScoreParameters(model.Parameters):
    metrics: list[str] = Field(
        [], description=f"By default {', '.join(_USUAL)}, and in thermal mode target_contrast too."
    )
    interval: float = Field(1.0, ge=0, le=86_400, description="The least time between samples, in seconds.")

    @field_validator("metrics", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("metrics")
    @classmethod
    def _measurable(cls, value: list[str]) -> list[str]:
        names = metric_names(value)
        for name in names:
            if METRICS[name].needs_reference:
                raise ValueError(f"{name} needs a reference, which only `streamfuse score` takes")
        return names


class Score(Stage):
    """Shows the latest scores in the status. A recording waits for its samples; a live stream never does."""

    Parameters = ScoreParameters

    def __init__(self, parameters: ScoreParameters, context: Context) -> None:
        super().__init__(parameters, context)
        thermal = ["target_contrast"] if context.settings.mode == "thermal" else []
        self._names = parameters.metrics or [*_USUAL, *thermal]
        self._thread = ThreadPoolExecutor(1, "streamfuse-score")
        self._work: Future[None] | None = None
        self._previous: _Moment | None = None
        self._sampled_at: float | None = None
        self._rested_at = self._cost = 0.0
        self._means = Means()
        self._overall: tuple[int, dict[str, float]] = 0, {}  # a copy that `close` can read during a sample
        self._closed = False
        self._optional = context.optional["score"]
        context.status["score"] = {}

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        before = self._previous
        self._previous = (fused, frames)
        if 0 in self.context.presence or self._optional.shed:
            # A lost source's frame is a stand-in, and old scores would pass for new ones.
            self._previous = None
            self.context.status["score"] = {}
        elif self._due(fused.time):
            if self._work:
                self._work.result()
            self._sampled_at = fused.time
            self._work = self._thread.submit(self._score, (fused, frames), before)
        return fused

    def close(self) -> None:
        self._closed = self.context.live
        self._thread.shutdown(wait=not self.context.live)
        if self.context.live:
            self.context.status.pop("score", None)
        elif self._work:
            self._work.result()
        count, values = self._overall
        if count:
            means = ", ".join(f"{name} {value:.4f}" for name, value in values.items())
            log.info("Scores%s: %s.", f", the mean of {count} samples" if count > 1 else "", means or "none apply")

    def _due(self, now: float) -> bool:
        if self.context.live and self._work and not (self._work.done() and time.monotonic() >= self._rested_at):
            return False
        return self._sampled_at is None or abs(now - self._sampled_at) >= self.parameters.interval - _TIME_ERROR

    def _score(self, now: _Moment, before: _Moment | None) -> None:
        started, used = time.monotonic(), time.thread_time()
        in_time = any(METRICS[name].needs_video for name in self._names)
        with self._optional:
            values = measure(self._names, Sample(*now), Sample(*before) if before and in_time else None)
        self._means.add(values)
        self._overall = self._means.frames, self._means.values()
        if not self._closed:
            self.context.status["score"] = values
        # The cheaper of two samples, or one that compiled a kernel would earn minutes of rest.
        cost = time.thread_time() - used
        self._rested_at = started + min(cost, self._cost) / _LIVE_CPU_SHARE
        self._cost = cost
