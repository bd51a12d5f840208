"""The hybrid shock filter made incremental, in one pass over a plane.

Each row mixes the new frame into the carried picture, and then takes two steps of the filter.

The imaginary part starts from 0 in each frame. So the first step has no shock, and the second needs the imaginary part
only at the pixel itself, where it is the first step's curvature across the edge. A step of size 0 is skipped.

Each stage runs a little behind the one before, in rings of rows that stay in the cache.
"""

from typing import NamedTuple

import numpy as np

from ..jit import inline, kernel
from ..simd import (
    Vector,
    cast,
    fill,
    interleave,
    load,
    load_within,
    maximum,
    minimum,
    prefetch,
    store,
    store_within,
    total,
)
from .blocks import BLOCK, FINE, FINE_BITS, STEP_SIZE, Expectation, decide, measure
from .terms import SPAN, WHOLE, across_edge, as_share, curvatures, limited_gradient, repeat_ends, times, window

# Where each ring starts. An edge is a direction and the curvature across it; steps last for two rows of blocks.
_MIXED = 0
_STEPPED = 4
_EDGE = 8
_FIRST_STEP = 16
_SECOND_STEP = 18
_KEPT = 20
RING_ROWS = 21
TIME_STEP = 0.22  # explicit diffusion is stable up to 0.25
_BLOCKS = SPAN // BLOCK


class Ramp(NamedTuple):
    """Takes the numbers up to `end` in size to shares: `>> shift`, then `* slope`."""

    end: int
    shift: int
    slope: int


class Strength(NamedTuple):
    """Levels are `FINE` parts. A lone pixel's change passes whole from `lone` on, and in part before."""

    lone: int
    passing: Ramp
    shock: Ramp
    fastest: int
    softness: np.float32
    peak: int


def ramp(end: float, top: float) -> Ramp:
    """A ramp that reaches the share `top` at about `end`."""
    shift = max(round(end).bit_length() - 8, 0)
    steps = max(round(end) >> shift, 1)
    return Ramp(steps << shift, shift, int(top * WHOLE / steps))


@inline
def _share(value: Vector, by: Ramp) -> Vector:
    return (minimum(value, by.end) >> by.shift) * by.slope


@inline
def _per_pixel(blocks: Vector, like: Vector) -> Vector:
    shares = as_share(blocks, like)
    return interleave(interleave(shares, shares), interleave(shares, shares))


@inline
def spread(gains: np.ndarray, maps: np.ndarray, block_row: int, columns: int, rows: np.ndarray) -> None:
    """Write the shares of a row of blocks for each pixel. Only a vector that takes no step starts with -1."""
    like = fill(rows[0, 0], _BLOCKS)
    turn = block_row & 1
    for column in range(0, columns, SPAN):
        block = SPAN + column // BLOCK
        at = SPAN + column
        step_size = load(maps, (STEP_SIZE, block), _BLOCKS)
        store(rows, (_KEPT, at), _per_pixel(1 - load(gains, (block_row, block), _BLOCKS), like))
        if total(step_size) > 0:
            store(rows, (_FIRST_STEP + turn, at), _per_pixel(step_size * TIME_STEP, like))
            store(rows, (_SECOND_STEP + turn, at), _per_pixel(step_size * step_size * TIME_STEP, like))
        else:
            rows[_FIRST_STEP + turn, at] = -1


@inline
def _neighbours(ring: int, row: int, last: int) -> tuple[int, int, int]:
    return ring + (max(row - 1, 0) & 3), ring + (row & 3), ring + (min(row + 1, last) & 3)


@inline
def _moved(value: Vector, rate: Vector, time: Vector, strength: Strength) -> Vector:
    value += times(minimum(maximum(rate, -strength.fastest), strength.fastest), time)
    return minimum(maximum(value, 0), strength.peak)


@inline
def mix(plane: np.ndarray, carried: np.ndarray, row: int, strength: Strength, rows: np.ndarray) -> None:
    ahead = min(row + 2 * BLOCK, len(plane) - 1)
    for column in range(0, plane.shape[1], SPAN):
        prefetch(plane[ahead], column)
        prefetch(carried[ahead], SPAN + column)
        new = cast(load_within(plane, (row, column), SPAN), carried.dtype) * FINE
        change = new - load(carried, (row, SPAN + column), SPAN)
        usual = _share(maximum(strength.lone - abs(change), 0), strength.passing)
        kept = minimum(load(rows, (_KEPT, SPAN + column), SPAN), usual)
        store(rows, (_MIXED + (row & 3), SPAN + column), new - times(change, kept))
    repeat_ends(rows, _MIXED + (row & 3), plane.shape[1])


@inline
def first_step(rows: np.ndarray, row: int, shape: tuple[int, int], strength: Strength) -> None:
    above, here, below = _neighbours(_MIXED, row, shape[0] - 1)
    steps = _FIRST_STEP + (row // BLOCK & 1)
    edge = _EDGE + (row & 1) * 4
    for at in range(SPAN, SPAN + shape[1], SPAN):
        value = load(rows, (here, at), SPAN)
        if rows[steps, np.uint64(at)] >= 0:
            pixels = window(rows, above, here, below, at)
            direction = across_edge(pixels, strength.softness)
            across, along = curvatures(pixels, direction)
            for index, part in enumerate((*direction, across)):
                store(rows, (edge + index, at), part)
            value = _moved(value, along, load(rows, (steps, at), SPAN), strength)
        store(rows, (_STEPPED + (row & 3), at), value)
    repeat_ends(rows, _STEPPED + (row & 3), shape[1])


@inline
def second_step(rows: np.ndarray, row: int, strength: Strength, carried: np.ndarray, out: np.ndarray) -> None:
    above, here, below = _neighbours(_STEPPED, row, len(out) - 1)
    turn = row // BLOCK & 1
    edge = _EDGE + (row & 1) * 4
    ahead = min(row + 2, len(out) - 1)
    for at in range(SPAN, SPAN + out.shape[1], SPAN):
        prefetch(out[ahead], at - SPAN)
        value = load(rows, (here, at), SPAN)
        if rows[_FIRST_STEP + turn, np.uint64(at)] >= 0:
            pixels = window(rows, above, here, below, at)
            down, right = limited_gradient(pixels)
            steepness = maximum(down, right) + (minimum(down, right) >> 1)  # the norm, within 12%
            side = _share(maximum(load(rows, (edge + 3, at), SPAN), -strength.shock.end), strength.shock)
            direction = load(rows, (edge, at), SPAN), load(rows, (edge + 1, at), SPAN), load(rows, (edge + 2, at), SPAN)
            rate = curvatures(pixels, direction)[1] - times(steepness, side)
            value = _moved(value, rate, load(rows, (_SECOND_STEP + turn, at), SPAN), strength)
        store(carried, (row, at), value)
        store_within(out, (row, at - SPAN), cast((value + FINE // 2) >> FINE_BITS, out.dtype))


@kernel
def advance(
    plane: np.ndarray,
    noise: Expectation,
    strength: Strength,
    floors: np.ndarray,
    state: tuple[np.ndarray, np.ndarray],
    next_state: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write rows `start` to `stop` of `out` and of `next_state`, which may be `state` if these are all the rows.

    A state is the carried picture and the gains. `scratch` is (threads, RING_ROWS, like the picture) and
    (threads, MAP_ROWS, like the gains).
    """
    carried, errors = state
    next_carried, gains = next_state
    height, columns = plane.shape
    band = start * len(scratch[0]) // height
    rows = scratch[0][band]
    maps = scratch[1][band]
    top = max(start - 2, 0)
    measured = max(top // BLOCK - 1, 0)
    for lead in range(top, stop + 2):
        if lead < height:
            if lead == top or lead % BLOCK == 0:
                while measured < min(lead // BLOCK + 2, len(gains)):
                    measure(plane, carried, measured, maps)
                    measured += 1
                # Two bands may both write the gains at their border, and write the same.
                decide(maps, lead // BLOCK, columns, noise, floors, errors, gains)
                spread(gains, maps, lead // BLOCK, columns, rows)
            mix(plane, carried, lead, strength, rows)
        if max(start - 1, 0) <= lead - 1 < height:
            first_step(rows, lead - 1, plane.shape, strength)
        if lead - 2 >= start:
            second_step(rows, lead - 2, strength, next_carried, out)
