"""One frame of focus fusion as one kernel call, whose tasks any number of threads share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tasks
from ..exposure_match.correct import Planes
from ..simd import TILE
from .blend import blend_band
from .decide import decide_band, spread_strip
from .maps import CELL, SCRATCH_STEP, STRIP, Corrections, Maps, Scratch
from .measure import measure_band, survey

PHASES = MEASURE, SURVEY, DECIDE, SPREAD, BLEND = tuple(range(5))


class FocusPlan(NamedTuple):
    """How to fuse."""

    reach: float
    """How far a decision spreads where there is no edge, in cells."""
    memory: float
    """The share of the evidence that is carried over where nothing moves."""
    hardness: float
    """One over the lead at which a source is used alone."""


def phase_ends(maps: Maps, phases: Sequence[int] = PHASES) -> np.ndarray:
    """The number of tasks up to the end of each phase, if only `phases` have any."""
    sources, rows, cells = maps.sharpness.shape
    bands = rows // TILE
    strips = -(-cells // STRIP)
    counts = bands * sources, 1, bands, strips * (sources - 1), bands
    return np.cumsum([count * (phase in phases) for phase, count in enumerate(counts)], dtype=np.int64)


@tasks.shared_kernel
def fuse(
    addresses: np.ndarray,
    planes: Planes,
    like: np.ndarray,
    plan: FocusPlan,
    corrections: Corrections,
    maps: Maps,
    scratch: Scratch,
    ends: np.ndarray,
    progress: np.ndarray,
    worker: int,
) -> bool:
    """Work on the frame, and say whether it is finished.

    `addresses` are those of C-contiguous planes of the type of `like`, by plane and source, with the result as the
    last source. Until it calls this, worker 0 may change the `active` and `factors` of `corrections`. For `ends` and
    `progress`, see `tasks`.
    """
    shape = (planes.rows, planes.columns)
    sources = len(maps.bands)
    entry = worker * SCRATCH_STEP
    while True:
        phase, task = tasks.take(progress, ends, worker, SURVEY)
        if phase == MEASURE:
            source = task % sources
            luma = addresses[: 1 if planes.yuv else 3, source]
            scale = corrections.scales[source, 0], corrections.scales[source, 1]
            measure_band(luma, shape, scale, maps, source, task // sources, scratch, entry)
        elif phase == SURVEY:
            survey(maps, like.itemsize > 1)
        elif phase == DECIDE:
            decide_band(maps, task, plan.reach, plan.memory, scratch, entry)
        elif phase == SPREAD:
            spread_strip(maps, -(-planes.rows // CELL), task % (sources - 1), task // (sources - 1))
        elif phase == BLEND:
            blend_band(addresses, planes, like, corrections, maps.lead, plan.hardness, task, scratch, entry)
        else:
            return phase == tasks.FINISHED
        tasks.finish(progress)
