"""`remap` for 8-bit planes, in fixed point: places are rounded to 1/16 of a pixel and weights to 1/64.

The output is cut into strips, each between two rows of the mesh, and those into patches of two blocks' width. Down a
patch everything changes in a straight line. A plain patch reads each block from one window of 16 columns, at one
height for the whole block. Any other patch is gathered pixel by pixel.
"""

from functools import cache

import numpy as np

from ..fixed_point import GROUP, multiply_fraction, multiply_pairs, pack, shuffle_bytes, unpack_high, unpack_low
from ..jit import inline, shared_kernel
from ..registration.warp_bytes import BLOCK, RUN
from ..simd import (
    Vector,
    any_set,
    cast,
    fill,
    gather,
    join,
    load,
    load_within,
    lower_half,
    maximum,
    minimum,
    prefetch,
    store,
    store_within,
    upper_half,
    view,
)
from ..vectors import as_float, saturate
from .remap import COLUMN, GAIN, ROW, WEIGHT, Places, gathered, widen_mesh

_PIXEL = 4096  # in a 16-bit place
_HALF_PHASE = _PIXEL // 32
_PATCH = 2 * BLOCK
_REACH = (GROUP - 3.04) / 2  # how far from the middle of its window a place may lie
_MAX_SLANT = 0.2  # pixels above or below the height of a block
_MIN_PLAIN_CELL = 3  # pixels. Smaller cells are those of small pictures, in which a sixteenth of a pixel flickers.
_LEFT, _TOP, _BOTTOM = range(3)
_BLOCK_STARTS = np.arange(BLOCK, dtype=np.int32) * BLOCK
_WHOLE = 16384  # a weight of 1


@cache
def _cubic_weights(tension: float) -> np.ndarray:
    """Keys' kernel in sixty-fourths, for distances of 0 to 15 sixteenths, and then for those a pixel further.

    Each of the two rows holds its table twice, once for each group of a vector.
    """
    phase = np.arange(GROUP + 1) / GROUP
    outer = np.rint(-64 * tension * phase * (1 - phase) ** 2)
    # The inner pair makes up the sum, and keeps the centre of the four where the exact weights have it.
    centre = phase + (2 * tension - 1) * phase * (1 - phase) * (1 - 2 * phase)
    inner = np.rint(64 * centre + outer - 2 * outer[::-1])[::-1]
    inner[GROUP // 2 + 1 :] = (64 - outer - outer[::-1] - inner[::-1])[GROUP // 2 + 1 :]
    return np.tile(np.array([inner[:GROUP], outer[:GROUP]], np.int8), 2)


@inline
def _cubic_sum(inner: Vector, outer: Vector, phase: Vector, near: Vector, far: Vector) -> Vector:
    """64 times the cubic, from the pairs of inner and of outer taps, at a 16-bit `phase` from 0 to 16."""
    # The bytes 0x70 + phase and 0x80 - phase: an index of 16 has its top bit set, and gives the weight 0.
    distances = view(phase * -255 + 0x8070, np.uint8)
    return multiply_pairs(inner, shuffle_bytes(near, distances)) + multiply_pairs(outer, shuffle_bytes(far, distances))


@inline
def _cubic_along(window: Vector, places: Vector, near: Vector, far: Vector) -> Vector:
    """The same at uint16 `places`, which count from the second byte of their own group of `window`."""
    first = (places >> 12) * 0x0101
    inner = shuffle_bytes(window, view(first + 0x0201, np.uint8))
    outer = shuffle_bytes(window, view(first + 0x0300, np.uint8))
    return _cubic_sum(inner, outer, (places >> 8) & 15, near, far)


@inline
def _words(real: Vector) -> Vector:
    return cast(minimum(maximum(cast(real, np.int32), -32768), 32767), np.int16)


@inline
def _halves(one: np.number, other: np.number) -> Vector:
    return join(fill(one, BLOCK), fill(other, BLOCK))


@inline
def _ends(lines: np.ndarray, index: int, at: int, phases: tuple[float, float]) -> tuple[Vector, Vector]:
    """A map along the first and the last row of a patch."""
    even = load(lines, (0, index, at), _PATCH)
    change = load(lines, (1, index, at), _PATCH) - even
    return even + change * phases[0], even + change * phases[1]


@inline
def _lane(lines: np.ndarray, line: int, index: int, at: int) -> Vector:
    """A map at every `BLOCK`th pixel from `at` on."""
    return gather(lines[line, index], at, load(_BLOCK_STARTS, (0,), BLOCK), 1)


@inline
def _place_windows(
    lines: np.ndarray, phases: tuple[float, float], places: Places, shape: tuple[int, int], windows: np.ndarray
) -> None:
    """For each block: the first column of its window, and its height in its first and its last row.

    They lie inside the plane.
    """
    for block in range(0, windows.shape[1], BLOCK):
        at = block * BLOCK
        even = _lane(lines, 0, COLUMN, at)
        change = _lane(lines, 1, COLUMN, at) - even
        left = (even + minimum(change * phases[0], change * phases[1])) * places[0] + (places[1] - 1.5)
        left = minimum(maximum(left, 0), shape[1] - GROUP)
        store(windows, (_LEFT, block), cast(cast(left, np.int32), np.float32))
        even = (_lane(lines, 0, ROW, at + 3) + _lane(lines, 0, ROW, at + 4)) * 0.5
        change = (_lane(lines, 1, ROW, at + 3) + _lane(lines, 1, ROW, at + 4)) * 0.5 - even
        top = (even + change * phases[0]) * places[2] + places[3]
        bottom = (even + change * phases[1]) * places[2] + places[3]
        store(windows, (_TOP, block), minimum(maximum(top, 1), shape[0] - 2.1))
        store(windows, (_BOTTOM, block), minimum(maximum(bottom, 1), shape[0] - 2.1))


@inline
def _two_windows(plane: np.ndarray, one: tuple[int, int], other: tuple[int, int], down: int) -> Vector:
    return join(load(plane, (one[0] + down, one[1]), GROUP), load(plane, (other[0] + down, other[1]), GROUP))


@shared_kernel
def remap_strips(
    plane: np.ndarray,
    mesh: np.ndarray,
    cell: tuple[float, float],
    places: Places,
    levels: tuple[float, float, float],
    tension: float,
    weights: np.ndarray,
    lines: np.ndarray,
    windows: np.ndarray,
    first: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`remap_bytes` with its `_cubic_weights`, and with scratch for two rows of the mesh and for the blocks."""
    height, width = out.shape
    near = load(weights, (0, 0), RUN)
    far = load(weights, (1, 0), RUN)
    to_level = fill(np.int16(32768 // 64), _PATCH)
    large = plane.shape[1] >= GROUP and cell[1] >= _MIN_PLAIN_CELL
    for strip in range(start, stop):
        for needed in range(strip if strip == start else strip + 1, strip + 2):
            widen_mesh(mesh, needed, cell[1], lines)
        # The first and the last strip reach to the edge of the output.
        top = int(np.ceil((strip + 0.5) * cell[0] - 0.5)) if strip else 0
        bottom = height if strip == mesh.shape[1] - 2 else min(int(np.ceil((strip + 1.5) * cell[0] - 0.5)), height)
        early = (top + 0.5) / cell[0] - 0.5 - strip
        late = (bottom - 0.5) / cell[0] - 0.5 - strip
        phases = (1 - early, 1 - late) if strip & 1 else (early, late)  # odd rows of the mesh are in `lines[1]`
        per_row = 1 / max(bottom - top - 1, 1)
        _place_windows(lines, phases, places, plane.shape, windows)
        for at in range(0, width if top < bottom else 0, _PATCH):
            weight, last_weight = _ends(lines, WEIGHT, at, phases)
            used = maximum(maximum(weight, last_weight), 0)
            if not any_set(view(used, np.int32)):
                for row in range(top, bottom):
                    store_within(out, (row, at), load_within(first, (row, at), _PATCH))
                continue
            x, last_x = _ends(lines, COLUMN, at, phases)
            y, last_y = _ends(lines, ROW, at, phases)
            x, last_x = x * places[0] + places[1], last_x * places[0] + places[1]
            y, last_y = y * places[2] + places[3], last_y * places[2] + places[3]
            # The gain changes far too slowly to show within a patch.
            gain = (load(lines, (0, GAIN, at), _PATCH) + load(lines, (1, GAIN, at), _PATCH)) * 0.5
            lift = gain * levels[1] + (levels[2] + 0.5)
            gain *= levels[0]
            one = np.uint64(at >> 3)
            other = one + np.uint64(1)
            middle = _halves(windows[_LEFT, one], windows[_LEFT, other]) + (1 + _REACH)
            aside = maximum(abs(x - middle), abs(last_x - middle))
            slant = abs(y - _halves(windows[_TOP, one], windows[_TOP, other]))
            slant = maximum(slant, abs(last_y - _halves(windows[_BOTTOM, one], windows[_BOTTOM, other])))
            excess = maximum(maximum(aside - _REACH, slant - _MAX_SLANT), 0)
            if any_set(view(minimum(excess, used), np.int32)) or not large:
                for row in range(top, bottom):
                    part = (row - top) * per_row
                    value = gathered(plane, x + (last_x - x) * part, y + (last_y - y) * part, tension) * gain + lift
                    own = as_float(load_within(first, (row, at), _PATCH)) + 0.5
                    value = own + (value - own) * saturate(weight + (last_weight - weight) * part)
                    store_within(out, (row, at), cast(cast(minimum(maximum(value, 0), 255), np.int32), np.uint8))
                continue

            along = view(_words((x - middle) * _PIXEL) + int(_REACH * _PIXEL + _HALF_PHASE), np.uint16)
            along_step = view(_words((last_x - x) * (per_row * _PIXEL)), np.uint16)
            kept = _words(weight * _WHOLE)
            kept_step = _words((last_weight - weight) * (per_row * _WHOLE))
            factor = _words(gain * 4096 + 0.5)
            eighths = _words(lift * 8)
            # Heights have 16 fractional bits, which the vector holds alone.
            one_height = int(windows[_TOP, one] * 65536) + 2048
            other_height = int(windows[_TOP, other] * 65536) + 2048
            one_step = int((windows[_BOTTOM, one] - windows[_TOP, one]) * per_row * 65536)
            other_step = int((windows[_BOTTOM, other] - windows[_TOP, other]) * per_row * 65536)
            down = _halves(np.uint16(one_height), np.uint16(other_height))
            down_step = _halves(np.uint16(one_step), np.uint16(other_step))
            one_left = int(windows[_LEFT, one])
            other_left = int(windows[_LEFT, other])
            for row in range(top, bottom):
                left = one_height >> 16, one_left
                right = other_height >> 16, other_left
                a = _two_windows(plane, left, right, -1)
                b = _two_windows(plane, left, right, 0)
                c = _two_windows(plane, left, right, 1)
                d = _two_windows(plane, left, right, 2)
                prefetch(plane, (left[0] + bottom - top + 2) * plane.shape[1] + one_left)
                low = _cubic_sum(unpack_low(b, c), unpack_low(a, d), down >> 12, near, far)
                high = _cubic_sum(unpack_high(b, c), unpack_high(a, d), down >> 12, near, far)
                line = pack(multiply_fraction(low, to_level), multiply_fraction(high, to_level))
                level = (multiply_fraction(_cubic_along(line, along, near, far), factor) + eighths) >> 3
                base = cast(load_within(first, (row, at), _PATCH), np.int16)
                level = base + multiply_fraction((level - base) << 1, minimum(maximum(kept, 0), _WHOLE))
                store_within(out, (row, at), pack(lower_half(level), upper_half(level)))
                along += along_step
                kept += kept_step
                down += down_step
                one_height += one_step
                other_height += other_step


def remap_bytes(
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
    """As `remap`, but `start` and `stop` count strips, of which there is one less than the mesh has rows."""
    blocks = -(-out.shape[1] // (BLOCK * BLOCK)) * BLOCK
    scratch = np.empty((2, len(mesh), blocks * BLOCK), np.float32), np.empty((3, blocks), np.float32)
    remap_strips(plane, mesh, cell, places, levels, tension, _cubic_weights(tension), *scratch, first, out, start, stop)
