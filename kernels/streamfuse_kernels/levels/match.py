"""Match one frame as one kernel call, whose tasks any number of threads share."""

from typing import NamedTuple

import numpy as np

from .. import tasks
from .correct import correct_mixed, correct_planes, correct_yuv
from .fit import DIFFERS, follow
from .sample import GRID, Planes, sample_row

SAMPLE, FIT, CORRECT = range(3)
BANDS = 24
"""The tasks of the last phase."""
_SPARSE = 8  # after the first frame, every 8th row of a patch will do: time averages the rest


class Layout(NamedTuple):
    """What the planes are. A grey picture is given as its one plane three times."""

    channels: int
    yuv: bool
    chroma_rows: int
    chroma_columns: int
    """Pixels to one chroma sample; the columns are 1 or 2."""
    black: int
    white: int
    to_rgb: np.ndarray
    from_rgb: np.ndarray
    """(4, 4) affine maps between the planes' levels and RGB from 0 to 255."""


class State(NamedTuple):
    """What is known of one source."""

    patches: np.ndarray
    lines: np.ndarray
    """Gain and offset for red, green and blue, or for grey."""
    terms: np.ndarray
    verdict: np.ndarray
    """One number: the bits DIFFERS and FAILED, or -1 before the first frame."""


def new_state() -> State:
    patches = np.zeros((2, 3, 3, GRID * GRID), np.float32)
    return State(patches, np.array([[1.0, 0.0]] * 3), np.zeros((3, 4), np.float32), np.full(1, -1, np.int64))


@tasks.part
def _set_terms(layout: Layout, lines: np.ndarray, terms: np.ndarray) -> None:
    for plane in range(3):
        for term in range(4):
            value = layout.from_rgb[plane, 3] * (term == 3)
            for channel in range(3):
                corrected = lines[channel, 0] * layout.to_rgb[channel, term] + lines[channel, 1] * (term == 3)
                value += layout.from_rgb[plane, channel] * corrected
            terms[plane, term] = value


@tasks.shared_kernel
def match(
    first: Planes,
    own: Planes,
    out: Planes,
    layout: Layout,
    state: State,
    ends: np.ndarray,
    progress: np.ndarray,
    worker: int,
) -> bool:
    """Update `state`, and if `own` differs from `first`, write it corrected into `out`. See `tasks` for the rest."""
    subsampling, levels = (layout.chroma_rows, layout.chroma_columns), (layout.black, layout.white)
    while True:
        phase, task = tasks.take(progress, ends, worker)
        if phase < 0:
            return phase == tasks.FINISHED
        fresh = state.verdict[0] < 0
        differs = not fresh and state.verdict[0] & DIFFERS > 0
        if phase == SAMPLE:
            source, stride = task % 2, 1 if fresh else _SPARSE
            planes, patches, to_rgb = own if source else first, state.patches[source], layout.to_rgb
            sample_row(planes, layout.channels, layout.yuv, subsampling, levels, to_rgb, stride, task // 2, patches)
        elif phase == FIT:
            state.verdict[0] = follow(state.patches, layout.channels, fresh, differs, state.lines)
            _set_terms(layout, state.lines, state.terms)
        elif differs:
            start, stop = len(own[1]) * task // BANDS, len(own[1]) * (task + 1) // BANDS
            if not layout.yuv:
                correct_planes(first, own, layout.channels, state.terms, layout.white, out, start, stop)
            elif layout.chroma_columns == 2:
                correct_yuv(first, own, layout.chroma_rows, state.terms, layout.white, out, start, stop)
            else:
                correct_mixed(first, own, state.terms, layout.white, out, start, stop)
        tasks.finish(progress)
