"""Match one frame as one kernel call, whose tasks any number of threads share.

A correction's `terms` are (3, 4) float32: for each plane, the factors of the three planes and a constant.
"""

from typing import NamedTuple

import numpy as np

from .. import tasks
from ..simd import Vector, cast, evens, fill, interleave, load_within, maximum, minimum, store_within
from ..tasks import part
from .fit import DIFFERS, GRID, Planes, follow, sample_row

_RUN = 64
_HALF_RUN = _RUN // 2

SAMPLE, FIT, CORRECT = range(3)
BANDS = 24
"""The tasks of the last phase."""
_SPARSE = 8  # after the first frame, every 8th row of a patch will do: time averages the rest


@part
def _real(pixels: Vector) -> Vector:
    return cast(cast(pixels, np.int32), np.float32)


@part
def _rounded(levels: Vector, like: np.ndarray) -> Vector:
    """`levels` has the half that rounds it added already."""
    return cast(minimum(maximum(cast(levels, np.int32), 0), np.iinfo(like.dtype).max), like.dtype)


@part
def _write(
    own: Vector, gain: float, lift: Vector, first: np.ndarray, white: int, out: np.ndarray, index: tuple[int, int]
) -> None:
    made = _rounded(_real(own) * gain + lift, out)
    if gain < 1:
        # A clipped pixel says only "at least this bright", so the first source may raise it.
        made = maximum(made, load_within(first, index, _RUN) * (minimum(maximum(own, white - 1), white) - (white - 1)))
    store_within(out, index, made)


@part
def correct_planes(
    first: Planes, own: Planes, channels: int, terms: np.ndarray, white: int, out: Planes, start: int, stop: int
) -> None:
    """Grey or RGB, whose planes do not mix: rows `start` to `stop`."""
    for channel in range(channels):
        gain = terms[channel, channel]
        lift = fill(terms[channel, 3] + np.float32(0.5), _RUN)
        source, model, target = own[channel], first[channel], out[channel]
        for row in range(start, stop):
            for column in range(0, target.shape[1], _RUN):
                _write(load_within(source, (row, column), _RUN), gain, lift, model, white, target, (row, column))


@part
def correct_yuv(
    first: Planes, own: Planes, down: int, terms: np.ndarray, white: int, out: Planes, start: int, stop: int
) -> None:
    """YUV with one chroma sample to two columns and `down` rows: chroma rows `start` to `stop`."""
    (luma, blue, red) = own
    (luma_out, blue_out, red_out) = out
    model = first[0]
    yy = terms[0, 0]
    yu = terms[0, 1]
    yv = terms[0, 2]
    y1 = terms[0, 3] + np.float32(0.5)
    uy = terms[1, 0]
    uu = terms[1, 1]
    uv = terms[1, 2]
    u1 = terms[1, 3] + np.float32(0.5)
    vy = terms[2, 0]
    vu = terms[2, 1]
    vv = terms[2, 2]
    v1 = terms[2, 3] + np.float32(0.5)
    for row in range(start, stop):
        for column in range(0, blue.shape[1], _HALF_RUN):
            at = row, column
            u, v = _real(load_within(blue, at, _HALF_RUN)), _real(load_within(red, at, _HALF_RUN))
            y = _real(evens(load_within(luma, (row * down, 2 * column), _RUN)))
            store_within(blue_out, at, _rounded(y * uy + (u * uu + (v * uv + u1)), blue_out))
            store_within(red_out, at, _rounded(y * vy + (u * vu + (v * vv + v1)), red_out))
            lift = u * yu + (v * yv + y1)
            for line in range(row * down, min((row + 1) * down, len(luma))):
                index = line, 2 * column
                _write(load_within(luma, index, _RUN), yy, interleave(lift, lift), model, white, luma_out, index)


@part
def correct_mixed(
    first: Planes, own: Planes, terms: np.ndarray, white: int, out: Planes, start: int, stop: int
) -> None:
    """YUV with a chroma sample for each pixel: rows `start` to `stop`."""
    for channel in range(3):
        ky = terms[channel, 0]
        ku = terms[channel, 1]
        kv = terms[channel, 2]
        lift = terms[channel, 3] + np.float32(0.5)
        (luma, blue, red) = own
        target = out[channel]
        for row in range(start, stop):
            for column in range(0, target.shape[1], _RUN):
                at = row, column
                y = load_within(luma, at, _RUN)
                tint = _real(load_within(blue, at, _RUN)) * ku + (_real(load_within(red, at, _RUN)) * kv + lift)
                if channel:
                    store_within(target, at, _rounded(_real(y) * ky + tint, target))
                else:
                    _write(y, ky, tint, first[0], white, target, at)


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
            source = task % 2
            stride = 1 if fresh else _SPARSE
            planes = own if source else first
            patches = state.patches[source]
            to_rgb = layout.to_rgb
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
