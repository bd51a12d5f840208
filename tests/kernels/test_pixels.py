import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfuse_kernels import pixels

SHAPES = st.tuples(st.integers(1, 9), st.integers(1, 140))
TYPES = st.sampled_from([np.uint8, np.uint16])
quick = settings(derandomize=True, deadline=None, max_examples=25)


def planes(shape, dtype):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max + 1, (3, *shape), dtype)


def assert_rounds(out, exact):
    assert np.abs(out - exact.clip(0, np.iinfo(out.dtype).max)).max() <= 0.52


@quick
@given(SHAPES, TYPES, st.floats(-2, 2), st.floats(-99, 99))
def test_rescale_and_combine(shape, dtype, gain, offset):
    sources = planes(shape, dtype)
    out = np.empty(shape, dtype)
    pixels.rescale(sources[0], gain, offset, out, 0, shape[0])
    assert_rounds(out, sources[0] * gain + offset)
    pixels.combine(*sources, np.float32([gain, 0.3, -0.2, offset]), out, 0, shape[0])
    assert_rounds(out, np.tensordot([gain, 0.3, -0.2], sources, 1) + offset)


@quick
@given(SHAPES, TYPES, st.integers(0, 256))
def test_crossfade(shape, dtype, steps):
    (first, second, out) = planes(shape, dtype)
    share = steps / 256
    pixels.crossfade(first, second, share, out, 0, shape[0])
    assert_rounds(out, share * first + (1 - share) * second)


@quick
@given(SHAPES, TYPES)
def test_packing(shape, dtype):
    sources = planes(shape, dtype)
    picture = np.empty((*shape, 3), dtype)
    pixels.interleave(*sources, picture)
    assert np.array_equal(picture, np.dstack(sources))
    again = np.empty_like(sources)
    pixels.deinterleave(picture, *again)
    assert np.array_equal(again, sources)
