"""Find where the warped source shows what the first picture shows, and carry that and the field through time.

A source helps only where some blur of it reproduces the first picture, and far better than it does unblurred.
A mismatch, an occlusion or something that moved between the exposures fails that test, as does a blurred source.
"""

import numpy as np

from ..jit import inline, shared_kernel
from ..simd import Vector, fill, load, maximum, minimum, square_root, store, total
from ..vectors import saturate
from .filters import DOUBLE, WIDTH
from .refine import add_cells

SPACINGS = 0, 1, 2, 4
"""Of the blurs that are tried, each applied to the one before. The first is also that of the first picture."""
ENERGIES = 2 * len(SPACINGS)
"""For each blur the squared error, then the squared step to each from the one before, then the field's roughness."""
CARRIED = 5
DISPARITY, VISIBLE, WEIGHT, FIRST, SOURCE = range(CARRIED)
"""The planes that are carried from frame to frame. The last two are the pictures' levels."""

_BLURS = len(SPACINGS)
_NOISE = 0.3  # squared levels
_NO_HELP, _FULL_HELP = 0.5, 0.2  # the least error as a share of the unblurred one
_HIDDEN = np.array([1, 1, 1.3, 2.2], np.float32)  # the error counts for more under a wide blur, which hides some
_MAX_ERROR = 8.0  # levels; the weight is 0 at twice this
_MAX_ROUGHNESS = 0.6  # pixels of disparity a pixel; the same
_MEMORY = 0.8  # of the weight
_MAX_HELD = 0.4  # of the weight that the past can keep up against the check
_QUICK_RISE = 0.2  # a weight that rises by twice this is followed at once, so that nothing leaves a blurred trail
_MIN_CHANGE = 1.5  # cells of a vector; fewer are noise
_SEARCH = 3  # pixels around the last motion


@shared_kernel
def compare(first: np.ndarray, blurs: np.ndarray, disparity: np.ndarray, energies: np.ndarray) -> None:
    """Fill `energies`, by cell."""
    for row in range(first.shape[0]):
        for at in range(0, first.shape[1], DOUBLE):
            before = ours = square_root(load(first, (row, at), DOUBLE))
            for index in range(_BLURS):
                theirs = square_root(load(blurs, (index, row, at), DOUBLE))
                add_cells(energies, index, row, at, (ours - theirs) * (ours - theirs))
                if index:
                    add_cells(energies, _BLURS + index - 1, row, at, (before - theirs) * (before - theirs))
                before = theirs
    rows, columns = disparity.shape
    for row in range(rows):
        for at in range(0, columns, WIDTH):
            left = min(at, columns - WIDTH - 1)
            across = abs(load(disparity, (row, left + 1), WIDTH) - load(disparity, (row, left), WIDTH))
            down = abs(load(disparity, (row, at), WIDTH) - load(disparity, (max(row - 1, 0), at), WIDTH))
            store(energies, (ENERGIES - 1, row, at), (across + down) * 0.5)


@shared_kernel
def judge(
    energies: np.ndarray, visible: np.ndarray, caution: float, weight: np.ndarray, confidence: np.ndarray
) -> None:
    """From the windowed `energies`: the `confidence` that a cell is matched, and the `weight` that the source earns.

    With a `caution` over 1, a blur must explain the first picture better still.
    """
    for row in range(weight.shape[0]):
        for at in range(0, weight.shape[1], WIDTH):
            best = unblurred = before = load(energies, (0, row, at), WIDTH)
            for index in range(1, _BLURS):
                # The error is a parabola in the mix of two neighbouring blurs.
                error = load(energies, (index, row, at), WIDTH)
                step = load(energies, (_BLURS + index - 1, row, at), WIDTH) + 1e-3
                slope = before - error + step
                mix = saturate(slope / (step + step))
                best = minimum(best, (before - mix * (slope - mix * step)) * _HIDDEN[index])
                before = error
            best = maximum(best, 0)
            unexplained = (best * caution + _NOISE) / (unblurred + _NOISE)
            helps = saturate((_NO_HELP - unexplained) * (1 / (_NO_HELP - _FULL_HELP)))
            smooth = saturate(2 - load(energies, (ENERGIES - 1, row, at), WIDTH) * (1 / _MAX_ROUGHNESS))
            sure = load(visible, (row, at), WIDTH) * smooth * saturate(2 - square_root(best) * (1 / _MAX_ERROR))
            store(confidence, (row, at), sure)
            store(weight, (row, at), sure * helps)


@inline
def _unchanged(now: np.ndarray, past: np.ndarray, index: int, row: int, at: int) -> Vector:
    """1 where a picture is as it was, allowing for noise and for a fraction of a cell of motion; 0 where it is not."""
    rows, columns = now.shape[1:]
    level = load(now, (index, row, at), WIDTH)
    left = min(at, columns - WIDTH - 1)
    across = abs(load(now, (index, row, left + 1), WIDTH) - load(now, (index, row, left), WIDTH))
    down = abs(load(now, (index, min(row + 1, rows - 1), at), WIDTH) - load(now, (index, max(row - 1, 0), at), WIDTH))
    return saturate(2 - abs(level - load(past, (index, row, at), WIDTH)) / (across * 0.5 + down * 0.25 + 3))


@shared_kernel
def root(light: np.ndarray, level: np.ndarray) -> None:
    for row in range(light.shape[0]):
        for at in range(0, light.shape[1], WIDTH):
            store(level, (row, at), square_root(load(light, (row, at), WIDTH)))


@shared_kernel
def changed_box(now: np.ndarray, past: np.ndarray, motion: tuple[int, int]) -> tuple[int, int, int, int]:
    """The top, bottom, left and right of the cells in which the first picture has changed. With none, top > bottom.

    The edges do not count, as far as a pan of `motion` pixels has moved them: what comes into view has no past.
    """
    rows, columns = now.shape[1:]
    beside = (abs(motion[0]) + 1) // 2
    above = (abs(motion[1]) + 1) // 2
    top = rows
    left = columns
    bottom = right = 0
    for row in range(above, rows - above):
        for start in range(beside, columns - beside, WIDTH):
            at = max(min(start, columns - beside - WIDTH), 0)
            if total(_unchanged(now, past, FIRST, row, at)) < WIDTH - _MIN_CHANGE:
                top = min(top, row)
                bottom = row + 1
                left = min(left, at)
                right = max(right, at + WIDTH)
    return top, bottom, left, right


@shared_kernel
def hold_disparity(now: np.ndarray, past: np.ndarray, memory: float) -> None:
    """Give the past disparity the share `memory`, where the first picture is unchanged and the two nearly agree."""
    for row in range(now.shape[1]):
        for at in range(0, now.shape[2], WIDTH):
            own = load(now, (DISPARITY, row, at), WIDTH)
            change = load(past, (DISPARITY, row, at), WIDTH) - own
            kept = _unchanged(now, past, FIRST, row, at) * saturate(2 - abs(change) * 0.7) * memory
            store(now, (DISPARITY, row, at), own + change * kept)


@shared_kernel
def hold_weight(now: np.ndarray, past: np.ndarray) -> None:
    """Average the weight with its past where both pictures are unchanged."""
    for row in range(now.shape[1]):
        for at in range(0, now.shape[2], WIDTH):
            own = load(now, (WEIGHT, row, at), WIDTH)
            kept = minimum(_unchanged(now, past, FIRST, row, at), _unchanged(now, past, SOURCE, row, at)) * _MEMORY
            change = load(past, (WEIGHT, row, at), WIDTH) - own
            kept *= saturate(2 + change * (1 / _QUICK_RISE))
            change = minimum(change, _MAX_HELD)
            # Never exactly 0, towards which it would decay through slow subnormal numbers.
            store(now, (WEIGHT, row, at), own + change * kept + 1e-9)


@shared_kernel
def pan(now: np.ndarray, past: np.ndarray, last: tuple[int, int]) -> tuple[int, int]:
    """The whole pixels right and down by which most of a picture has moved: none, or about as many as `last`."""
    rows, columns = now.shape
    margin = min(rows, columns) // 8
    best, found = np.inf, (0, 0)
    side = 2 * _SEARCH + 1
    for candidate in range(-1, side * side):
        right = last[0] + candidate % side - _SEARCH if candidate >= 0 else 0
        down = last[1] + candidate // side - _SEARCH if candidate >= 0 else 0
        if max(abs(right), abs(down)) > margin:
            continue
        sums = fill(np.float32(0), WIDTH)
        for row in range(margin, rows - margin, 12):
            for at in range(margin, columns - margin - WIDTH + 1, WIDTH):
                sums += minimum(abs(load(now, (row, at), WIDTH) - load(past, (row - down, at - right), WIDTH)), 2000)
        if total(sums) < best:
            best, found = total(sums), (right, down)
    return found
