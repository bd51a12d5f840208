"""The last pass of a fusion of two planes, on one row of 8 or 16 bit pixels."""

import numpy as np

from .jit import kernel
from .pyramid_foot import between, changed, distance, steps_per_level, weighted

# The numbers of `limits`, in the type of the pixels.
BLACK, WHITE, HOLD, DRIFT = range(4)


@kernel
def blend_row(
    first: np.ndarray,
    second: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    way: np.int16,
    limits: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = first + weight * (second - first) + rest, where both lie `way` from the rows `upper` to `lower`.

    A pixel goes no further past BLACK or WHITE than the first does.
    """
    whole = upper.dtype.type
    upper_weight, upper_rest, lower_weight, lower_rest = upper[0], upper[1], lower[0], lower[1]
    black, white = limits[BLACK], limits[WHITE]
    for at in range(out.size):
        a, b = first[at], second[at]
        detail = weighted(upper, whole(b) - whole(a), between(upper_weight, lower_weight, at, way))
        out[at] = changed(upper, a, detail + between(upper_rest, lower_rest, at, way), min(black, a), max(white, a))


@kernel
def steady_row(first: np.ndarray, second: np.ndarray, past: np.ndarray, limits: np.ndarray, out: np.ndarray) -> None:
    """Hold back the change of `out` that neither source shows, and note all three rows in the (3, columns) `past`.

    One grey level of a source's change counts as rounding. A pixel may always move by DRIFT. It is never held further
    from its true value than HOLD, which rules out trails, nor than the sources are apart, which spares a lone source.
    """
    pixel = out.dtype.type
    old_first, old_second, old = past[0], past[1], past[2]
    hold, drift, level = limits[HOLD], limits[DRIFT], pixel(steps_per_level(out))
    for at in range(out.size):
        a, b, wanted, shown = first[at], second[at], out[at], old[at]
        seen = max(distance(out, a, old_first[at]), distance(out, b, old_second[at]), level)
        allowed = max(pixel(seen - level), drift)
        change = distance(out, wanted, shown)
        held = min(pixel(max(change, allowed) - allowed), hold, distance(out, a, b))
        value = pixel(wanted - held) if wanted > shown else pixel(wanted + held)
        old_first[at], old_second[at], old[at], out[at] = a, b, value, value
