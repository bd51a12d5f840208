"""Find a source's transform and time offset together, since each is needed to measure the other."""

from dataclasses import dataclass

import numpy as np

from ..prepare.align.geometry import fault_of, stretch
from .footage import Footage
from .placing import find_transform, moments
from .timing import Lag, Motion

_MOMENTS = 5
_ROUGH_LAGS = 2
_CLEAR_GAIN = 1.02  # a steady pan fits a shift as well as a delay: the simpler account stays


@dataclass(frozen=True)
class Finding:
    """None stands for what could not be found."""

    matrix: np.ndarray | None
    offset: float | None


def survey(footage: list[Footage], given: dict[int, np.ndarray], alike: bool | None) -> list[Finding]:
    """A finding for each source, the first included. `given` holds the transforms that are known, by index."""
    findings = [Finding(np.eye(3), 0.0)]
    for index, source in enumerate(footage[1:], 1):
        found, last = _compare(footage[0], source, given.get(index), alike), findings[-1]
        if found.matrix is None and index > 1 and last.matrix is not None:
            # The far ends of a focus series or a bracket share little, but neighbours do.
            step = _compare(footage[index - 1], source, None, alike)
            if step.matrix is not None and not fault_of(step.matrix @ last.matrix, footage[0].shape, source.shape):
                offset = found.offset if step.offset is None or last.offset is None else step.offset + last.offset
                found = Finding(step.matrix @ last.matrix, offset)
        findings.append(found)
    return findings


def _compare(first: Footage, source: Footage, matrix: np.ndarray | None, alike: bool | None) -> Finding:
    offset: float | None = 0.0
    if not (first.still or source.still):
        motion = Motion(first, source)
        lag = _lag_without_transform(motion, first, source, alike) if matrix is None else motion.lag(matrix)
        offset = lag.seconds if lag.sure else None
    if matrix is None:
        matrix = find_transform(moments(first, source, offset or 0.0, _MOMENTS), alike)
    return Finding(matrix, offset)


def _lag_without_transform(motion: Motion, first: Footage, source: Footage, alike: bool | None) -> Lag:
    """Try the transform that each likely lag leads to. Only a moving rig gives different ones."""
    best = motion.lag(stretch(first.shape, source.shape))
    rough = motion.rough_lags(_ROUGH_LAGS)
    tried: list[float] = []
    for seconds in (0.0, best.seconds, *(lag.seconds for lag in rough)):
        if all(abs(seconds - other) > first.period / 2 for other in tried):
            tried.append(seconds)
            matrix = find_transform(moments(first, source, seconds, 1), alike)
            if matrix is not None and (lag := motion.lag(matrix)).score > _CLEAR_GAIN * best.score:
                best = lag
    return best
