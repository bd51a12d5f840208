"""The inpainting kernels against plain numpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamfuse_kernels.inpaint import KNOWN, LEVEL, UNFILLED, dictionary, patches

from ..support.stages import mask_file, through
from .test_shock import QUICK


def texture(channels=1, seed=0):
    return np.random.default_rng(seed).integers(0, 65536, (channels, 40, 40), np.uint16)


@QUICK
@given(st.integers(0, 1000), st.sampled_from([3, 9, 11]), st.integers(1, 20), st.integers(1, 20))
def test_histograms_are_compared_on_known_pixels_only(seed, side, rows, columns):
    channel = texture(seed=seed)[0]
    known = np.random.default_rng(seed).random((side, side)) < 0.6
    known[0, 0] = True
    target = channel[20 : 20 + side, 25 : 25 + side][known].astype(float)
    width = max((np.ptp(target) + LEVEL) / (dictionary.BINS - 2), dictionary.FINEST_BIN)
    edges = (target.min() + target.max()) / 2 + width * np.arange(-3, 4)

    def histogram(values):
        return np.bincount(np.searchsorted(edges, values, "right"), minlength=dictionary.BINS)

    out = np.empty((rows, columns), np.uint8)
    dictionary.histogram_distances(channel, known, 20, 25, 2, 3, out)
    windows = np.lib.stride_tricks.sliding_window_view(channel, (side, side))[2:, 3:]
    for place in np.ndindex(out.shape):
        assert out[place] == np.abs(histogram(windows[place][known]) - histogram(target)).sum()


@QUICK
@given(st.integers(0, 1000), st.booleans(), st.integers(1, 200))
def test_the_dictionary_holds_the_nearest_whole_patches(seed, by_max, size):
    rng = np.random.default_rng(seed)
    out = np.empty(size, np.int64)
    distances = rng.integers(0, 160, (3, 12, 15), np.uint8)
    whole = rng.integers(0, 2, (12, 15), np.uint8)
    chosen = out[: dictionary.nearest(distances, whole, 0, 0, by_max, out)]
    combined = (distances.max(axis=0) if by_max else distances.sum(axis=0)).ravel()
    assert whole.ravel()[chosen].all()
    assert sorted(combined[chosen]) == sorted(combined[whole.ravel() > 0])[:size]


def test_pursuit_finds_the_patches_that_a_target_mixes():
    picture = texture(3)
    known = np.tri(9, dtype=bool)
    picture[:, 30:39, 30:39] = 0.7 * picture[:, 2:11, 3:12] + 0.3 * picture[:, 9:18, 12:21]
    positions = (np.arange(20)[:, None] * 40 + np.arange(20)).ravel()
    chosen, weights = np.zeros(8, np.int64), np.zeros(8, np.float32)
    count = dictionary.pursue(dictionary.differences(picture, known, 30 * 40 + 30, positions), chosen, weights)
    assert positions[chosen[:2]].tolist() == [2 * 40 + 3, 9 * 40 + 12]
    np.testing.assert_allclose(weights[:2], [0.7, 0.3], atol=0.05)
    assert weights.min() >= 0
    assert abs(weights[:count].sum() - 1) < 1e-5


@QUICK
@given(st.integers(0, 1000), st.sampled_from([3, 9, 11]), st.sampled_from([1, 3]))
def test_painting_mixes_the_atoms_and_carries_their_miss(seed, side, channels):
    picture = texture(channels, seed)
    when = np.full((40, 40), KNOWN, np.int32)
    box = np.s_[20 : 20 + side, 9 : 9 + side]
    when[box] = np.random.default_rng(seed).choice([KNOWN, 0, UNFILLED], (side, side))
    when[20, 9] = KNOWN
    guess = 0.75 * picture[:, :side, 1 : 1 + side] + 0.25 * picture[:, 2 : 2 + side, :side]
    known = np.nonzero(when[box] == KNOWN)
    missing = np.nonzero(when[box] == 0)
    expected = picture.astype(float)
    miss = (picture[:, *box] - guess)[:, *known]
    near = np.maximum(sum((here - there[:, None]) ** 2 for here, there in zip(missing, known, strict=True)), 1) ** -2.0
    expected[:, *box][:, *missing] = (guess[:, *missing] + miss @ near / (near.sum(axis=0) + 0.02)).clip(0, 65535)
    choices = np.array([20 * 40 + 9]), np.array([[1, 80]]), np.array([[0.75, 0.25]], np.float32)
    patches.paint(picture, when, *choices, patches.nearness_table(side), errors := np.zeros(1, np.float32), 0, 1)
    assert np.abs(picture - expected).max() < 0.6
    np.testing.assert_allclose(errors[0], np.mean((miss / LEVEL) ** 2), rtol=1e-3)


def test_the_fill_starts_where_an_edge_runs_into_the_hole():
    luma = np.zeros((40, 40), np.uint16)
    when = np.full((40, 40), KNOWN, np.int32)
    luma[:20, 20:], when[14:28, 8:32] = 50000, UNFILLED
    priority = np.zeros((40, 40), np.float32)
    row_best = np.zeros(40, np.float32)
    patches.rank(luma, when, (when == KNOWN).astype(np.float32), 4, priority, row_best, (0, 40, 0, 20 + 5))
    row, column = np.unravel_index(priority.argmax(), priority.shape)
    assert (row, abs(column - 20) <= 3) == (14, True)
    assert not priority[15:27, 9:31].any()
    np.testing.assert_array_equal(row_best, priority.max(axis=1))


@QUICK
@given(
    st.sampled_from([(), (3,)]),
    st.tuples(st.integers(1, 30), st.integers(2, 30)),
    st.sampled_from([np.uint8, np.uint16]),
    st.sampled_from([3, 9, 11]),
    st.floats(0, 1),
)
def test_any_mask_on_any_shape_changes_only_itself(tmp_path_factory, channels, shape, dtype, patch, share):
    rng = np.random.default_rng(0)
    peak = np.iinfo(dtype).max
    mask = rng.random(shape) < share
    mask[0, 0] = False
    given = {"mask": mask_file(tmp_path_factory.mktemp("mask"), mask), "patch": patch}
    frames = rng.integers(0, peak, (2, *shape, *channels), dtype)[:, ::-1]
    np.testing.assert_array_equal(np.array(through("inpaint", frames, **given))[:, ~mask], frames[:, ~mask])
    for level in 0, 77, peak:
        frames[:] = level
        frames[:, mask] = 30
        assert (np.array(through("inpaint", frames, **given)) == level).all()
