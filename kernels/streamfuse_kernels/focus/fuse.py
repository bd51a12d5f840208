"""One frame of focus fusion as one kernel call, whose tasks any number of threads share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tasks
from ..simd import TILE
from .blend import blend_band
from .decide import decide_band, spread_strip
from .maps import CELL, STRIP, Maps, Scratch
from .measure import measure_band, survey

PHASES = MEASURE, SURVEY, DECIDE, SPREAD, BLEND = tuple(range(5))


class FocusPlan(NamedTuple):
    """The layout of the pictures, and how to fuse them."""

    rows: int
    columns: int
    chroma_rows: int
    chroma_columns: int
    """Pixels to one sample of the second and third plane."""
    luma_planes: int
    """3 for RGB, else 1."""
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
    planes: np.ndarray,
    like: np.ndarray,
    plan: FocusPlan,
    maps: Maps,
    scratch: Scratch,
    ends: np.ndarray,
    progress: np.ndarray,
    worker: int,
) -> bool:
    """Work on the frame, and say whether it is finished.

    `planes` holds the addresses of C-contiguous planes of the type of `like`, by plane and source, with the result
    as the last source. For `ends` and `progress`, see `tasks`.
    """
    shape = (plan.rows, plan.columns)
    sources = len(maps.bands)
    while True:
        phase, task = tasks.take(progress, ends, worker)
        if phase == MEASURE:
            source = task % sources
            luma = planes[: plan.luma_planes, source]
            measure_band(luma, shape, like, maps, source, task // sources, scratch.lines[worker])
        elif phase == SURVEY:
            survey(maps, like.itemsize > 1)
        elif phase == DECIDE:
            decide_band(maps, task, plan.reach, plan.memory, scratch, worker)
        elif phase == SPREAD:
            spread_strip(maps, -(-plan.rows // CELL), task % (sources - 1), task // (sources - 1))
        elif phase == BLEND:
            subsampling = plan.chroma_rows, plan.chroma_columns
            blend_band(planes, shape, subsampling, like, maps.lead, plan.hardness, task, scratch, worker)
        else:
            return phase == tasks.FINISHED
        tasks.finish(progress)
