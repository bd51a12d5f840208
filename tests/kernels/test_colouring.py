import numpy as np
import pytest

from streamfuse_kernels import pixels

pytestmark = pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
ROWS = 9


def planes(count, dtype, seed=0):
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max, (count, ROWS, 77), dtype, endpoint=True)


def test_relighting_adds_the_change_of_luma(dtype):
    plane, old, new, out = planes(4, dtype)
    pixels.relight(plane, old, new, out, 0, ROWS)
    assert np.array_equal(out, np.clip(plane.astype(int) + new - old, 0, np.iinfo(dtype).max))


def test_a_tint_goes_half_way(dtype):
    (plane, out) = planes(2, dtype)
    (cover,) = planes(1, np.uint8, 1)
    pixels.tint(plane, cover, 200.0, out, 0, ROWS)
    assert np.abs(plane + cover / 510 * (200.0 - plane) - out).max() <= 0.51


def test_the_more_colourful_pixel_wins(dtype):
    first, second, out = (planes(3, dtype, seed) for seed in range(3))
    pixels.stronger_colour(tuple(first), tuple(second), tuple(out), 0, ROWS)
    assert np.array_equal(out, np.where(np.ptp(second, axis=0) > np.ptp(first, axis=0), second, first))
    neutral = (np.iinfo(dtype).max + 1) // 2
    pixels.stronger_chroma(tuple(first[1:]), tuple(second[1:]), neutral, tuple(out[1:]), 0, ROWS)
    ours, theirs = (abs(side[1:].astype(int) - neutral).sum(0) for side in (first, second))
    assert np.array_equal(out[1:], np.where(theirs > ours, second, first)[1:])


def test_relighting_in_gamut_scales_a_colour_and_never_turns_it(dtype):
    colour = planes(3, dtype)
    (new,) = planes(1, dtype, 1)
    out = planes(3, dtype, 2)
    peak = np.iinfo(dtype).max
    old = np.rint(colour.mean(0)).astype(dtype)
    pixels.relight_in_gamut(tuple(colour), old, new, tuple(out), 0, ROWS)
    chroma = colour.astype(float) - old
    level = (new + np.minimum(new, peak - chroma.max(0))) / 2
    kept = np.minimum(np.minimum((peak - level) / chroma.max(0), level / -chroma.min(0)), 1)
    assert np.abs(level + kept * chroma - out).max() <= 0.52
