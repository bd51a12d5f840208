"""Resample a plane by a mesh: float32 maps with one value for each cell of several pixels, interpolated bilinearly.

A mesh holds the column and the row to read, and then a gain and a weight if they are needed. It has at least two
rows, and its rows are whole vectors. `cell` is a cell's height and width in pixels of the output, each at least 1.
"""

import numpy as np

from ..jit import inline, kernel
from ..simd import (
    Vector,
    cast,
    evens,
    gather,
    load,
    load_within,
    lowest,
    maximum,
    minimum,
    odds,
    permute,
    prefetch,
    store,
    store_within,
    total,
    view,
)
from ..vectors import as_float, saturate
from .filters import DOUBLE, WIDTH, bilinear

COLUMN, ROW, GAIN, WEIGHT = range(4)
MIN_SIDE = 4
"""Of a plane that `remap` reads."""

_NUMBERS = np.arange(WIDTH, dtype=np.float32)
_MIN_PLAIN_CELL = 3  # pixels
_MAX_SLANT = 0.4  # pixels over a span

Places = tuple[float, float, float, float]
"""The scale and offset from a mesh's columns to a plane's, and then the same for rows."""


@inline
def widen_mesh(mesh: np.ndarray, row: int, cell: float, lines: np.ndarray) -> None:
    """Interpolate a row of the mesh for every pixel. Past the outer centres it goes on in a straight line."""
    maps, _, cells = mesh.shape
    step = np.float32(1 / cell)
    for at in range(0, lines.shape[2], WIDTH):
        start = (np.float32(at) + np.float32(0.5)) * step - np.float32(0.5)
        base = min(max(int(start), 0), cells - WIDTH - 1)
        places = load(_NUMBERS, (0,), WIDTH) * step + (start - np.float32(base))
        order = minimum(cast(maximum(places, 0), np.int32), WIDTH - 1)
        phase = places - cast(order, np.float32)
        for index in range(maps):
            left = permute(load(mesh, (index, row, base), WIDTH), order)
            right = permute(load(mesh, (index, row, base + 1), WIDTH), order)
            store(lines, (row & 1, index, at), left + (right - left) * phase)


@inline
def _advance(mesh: np.ndarray, row: int, cell: tuple[float, float], ready: int, lines: np.ndarray) -> tuple[int, float]:
    """Have the mesh's two rows around an output row in `lines`. Give the later one, and the share of `lines[1]`."""
    place = (row + 0.5) / cell[0] - 0.5
    upper = min(max(int(place), 0), mesh.shape[1] - 2)
    for needed in range(max(upper, ready + 1), upper + 2):
        widen_mesh(mesh, needed, cell[1], lines)
    return upper + 1, upper + 1 - place if upper & 1 else place - upper


@inline
def _between(lines: np.ndarray, index: int, at: int, phase: float) -> Vector:
    even = load(lines, (0, index, at), WIDTH)
    return even + (load(lines, (1, index, at), WIDTH) - even) * phase


@kernel
def remap_light(light: np.ndarray, mesh: np.ndarray, cell: tuple[float, float], out: np.ndarray) -> None:
    """out = the float32 `light` at the mesh's places, bilinear, times the square of the gain."""
    lines = np.empty((2, len(mesh), out.shape[1]), np.float32)
    ready = -1
    for row in range(len(out)):
        ready, phase = _advance(mesh, row, cell, ready, lines)
        for at in range(0, out.shape[1], WIDTH):
            gain = _between(lines, GAIN, at, phase)
            value = bilinear(light, _between(lines, COLUMN, at, phase), _between(lines, ROW, at, phase))
            store(out, (row, at), value * gain * gain)


@inline
def _split(place: Vector, size: int) -> tuple[Vector, Vector]:
    """The first of four samples, and the place counted from the second. Beside an edge they stay inside the plane."""
    place = minimum(maximum(place, 0), size - 1)
    whole = minimum(maximum(cast(place, np.int32), 1), size - 3)
    return whole - 1, place - cast(whole, np.float32)


@inline
def _cubic(ahead: Vector, tension: float) -> tuple[Vector, Vector, Vector, Vector]:
    """The four samples' weights. Outside the middle two, which happens only beside an edge, they are linear."""
    phase = saturate(ahead)
    rest = 1 - phase
    bulge = phase * rest * tension
    early = bulge * rest
    late = bulge * phase
    before = maximum(0 - ahead, 0)
    after = maximum(ahead - 1, 0)
    smooth = phase * phase * (rest + rest + 1)
    return before - early, 1 - smooth + late - before, smooth + early - after, after - late


@inline
def gathered(plane: np.ndarray, x: Vector, y: Vector, tension: float) -> Vector:
    """The cubic at any places."""
    rows, columns = plane.shape
    left, across = _split(x, columns)
    top, down = _split(y, rows)
    a, b, c, d = _cubic(across, tension)
    index = top * columns + left
    value = view(index & 0, np.float32)
    offset = 0
    for weight in _cubic(down, tension):
        taps = gather(plane, offset, index, 4)
        even = as_float(evens(evens(taps))) * a + as_float(odds(evens(taps))) * c
        odd = as_float(evens(odds(taps))) * b + as_float(odds(odds(taps))) * d
        value += (even + odd) * weight
        offset += columns
    return value


@inline
def _survey(
    lines: np.ndarray, width: int, places: Places, ends: np.ndarray, needed: np.ndarray, whole: np.ndarray
) -> int:
    """List the spans of `WIDTH` pixels that have any weight, count them, and note the places of each one's two ends.

    `whole` gets whether a span has full weight throughout.
    """
    count = 0
    last = WIDTH - 1
    for span in range(-(-width // WIDTH)):
        at = span * WIDTH
        upper, lower = load(lines, (0, WEIGHT, at), WIDTH), load(lines, (1, WEIGHT, at), WIDTH)
        if total(maximum(maximum(upper, lower), 0)) > 0:
            whole[span] = lowest(minimum(upper, lower)) >= 1
            needed[count] = span
            count += 1
            for line in range(2):
                ends[line, 0, span] = lines[line, COLUMN, at] * places[0] + places[1]
                ends[line, 1, span] = lines[line, COLUMN, at + last] * places[0] + places[1] - last
                ends[line, 2, span] = lines[line, ROW, at] * places[2] + places[3]
                ends[line, 3, span] = lines[line, ROW, at + last] * places[2] + places[3]
    return count


@inline
def _plan_row(
    ends: np.ndarray, phase: float, shape: tuple[int, int], tension: float, starts: np.ndarray, weights: np.ndarray
) -> None:
    """For each span of a row: its first source row and column, its four rows' weights, and how far it is from plain.

    A plain span lies inside the plane, nearly on one row of it, and nearly one pixel to a pixel.
    """
    for span in range(0, ends.shape[2], WIDTH):
        left, right = _between(ends, 0, span, phase), _between(ends, 1, span, phase)
        y, other_y = _between(ends, 2, span, phase), _between(ends, 3, span, phase)
        x = minimum(left, right)
        column = cast(minimum(maximum(x, 1), shape[1]), np.int32)
        excess = maximum(maximum(left, right) - cast(column, np.float32) - 2, abs(other_y - y) - _MAX_SLANT)
        excess = maximum(excess, maximum(1 - x, x + (DOUBLE - shape[1])))
        top, down = _split((y + other_y) * 0.5, shape[0])
        a, b, c, d = _cubic(down, tension)
        store(starts, (0, span), top)
        store(starts, (1, span), column - 1)
        store(weights, (0, span), a)
        store(weights, (1, span), b)
        store(weights, (2, span), c)
        store(weights, (3, span), d)
        store(weights, (4, span), excess)


@inline
def _along(line: np.ndarray, span: int, ahead: Vector, tension: float) -> Vector:
    """Lane i gets the cubic through a span's columns at 1 + i + `ahead`, which is from 0 to 2."""
    ahead = minimum(maximum(ahead, 0), 1.999)
    whole = cast(cast(ahead, np.int32), np.float32)
    phase = ahead - whole
    a, b, c = load(line, (span, 0), WIDTH), load(line, (span, 1), WIDTH), load(line, (span, 2), WIDTH)
    d, e = load(line, (span, 3), WIDTH), load(line, (span, 4), WIDTH)
    a, b, c, d = a + (b - a) * whole, b + (c - b) * whole, c + (d - c) * whole, d + (e - d) * whole
    rise = c - b
    early = (c - a) * tension - rise
    late = (d - b) * tension - rise
    return b + phase * (rise + (1 - phase) * (early - phase * (early + late)))


@kernel
def remap(
    plane: np.ndarray,
    mesh: np.ndarray,
    cell: tuple[float, float],
    places: Places,
    levels: tuple[float, float, float],
    tension: float,
    first: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """out = `plane` at the mesh's places, cubic, blended over `first` by the mesh's weight. All have 8 or 16 bits.

    With `levels` as (a, b, c), a level v becomes (a v + b) gain + c. `tension` is as in `warp`.
    """
    width = out.shape[1]
    pixels = plane.reshape(-1)
    peak = np.iinfo(out.dtype).max
    spans = -(-width // (WIDTH * WIDTH)) * WIDTH
    lines = np.empty((2, len(mesh), spans * WIDTH), np.float32)
    ends = np.zeros((2, 4, spans), np.float32)
    starts = np.empty((2, spans), np.int32)
    weights = np.empty((5, spans), np.float32)
    needed = np.empty(spans, np.uint32)
    columns = np.empty((spans, DOUBLE), np.float32)
    values = np.empty((spans, WIDTH), np.float32)
    whole = np.empty(spans, np.bool_)
    lift_out = np.float32(levels[2] + 0.5)
    scale = np.float32(places[0])
    lift = np.float32(places[1])
    # Between its ends a span is taken as straight, which small cells do not allow.
    limit = 0.0 if cell[1] >= _MIN_PLAIN_CELL else -np.inf
    ready = -1
    count = 0
    for row in range(start, stop):
        before = ready
        ready, phase = _advance(mesh, row, cell, ready, lines)
        if ready != before:
            count = _survey(lines, width, places, ends, needed, whole)
        source = first[row]
        target = out[row]
        for column in range(width):
            target[column] = source[column]
        _plan_row(ends, phase, plane.shape, tension, starts, weights)
        # Several short loops, because the processor cannot overlap the turns of one long one.
        for span in needed[:count]:
            if weights[4, span] < limit:
                top, left = starts[0, span], starts[1, span]
                blend = as_float(load(plane, (top, left), DOUBLE)) * weights[0, span]
                for line in range(1, 4):
                    blend += as_float(load(plane, (top + line, left), DOUBLE)) * weights[line, span]
                store(columns, (span, 0), blend)
                prefetch(pixels, (top + 5) * plane.shape[1] + left)
        for span in needed[:count]:
            x = _between(lines, COLUMN, span * WIDTH, phase) * scale + lift
            if weights[4, span] < limit:
                ahead = x - load(_NUMBERS, (0,), WIDTH) - np.float32(starts[1, span] + 1)
                store(values, (span, 0), _along(columns, span, ahead, tension))
            else:
                y = _between(lines, ROW, span * WIDTH, phase) * places[2] + places[3]
                store(values, (span, 0), gathered(plane, x, y, tension))
        for span in needed[:count]:
            at = span * WIDTH
            value = (load(values, (span, 0), WIDTH) * levels[0] + levels[1]) * _between(
                lines, GAIN, at, phase
            ) + lift_out
            if not whole[span]:
                own = as_float(load_within(first, (row, at), WIDTH)) + 0.5
                value = own + (value - own) * saturate(_between(lines, WEIGHT, at, phase))
            store_within(out, (row, at), cast(minimum(maximum(cast(value, np.int32), 0), peak), out.dtype))
