"""The kernels of dense registration, against plain references."""

import cv2
import numpy as np
import pytest

from streamfuse.context import Context
from streamfuse.registration.warper import run_remap
from streamfuse.util.workers import Workers
from streamfuse_kernels.dense import consistency, filters, refine, remap, sgm
from streamfuse_kernels.registration import matching


def noise(*shape, top=255.0):
    return np.random.default_rng(sum(shape)).uniform(0, top, shape).astype(np.float32)


@pytest.mark.parametrize("factor", [1, 2, 3, 4, 6])
def test_shrink_light_is_the_mean_square(factor):
    plane = noise(41, 93).astype(np.uint8)
    out = np.empty((-(-41 // factor), 96), np.float32)
    whole = np.pad(plane, ((0, len(out) * factor - 41), (0, 96 * factor - 93)), "edge") * 1.5 - 3
    for kernel in [filters.shrink_light] + [filters.shrink_bytes] * (factor in (2, 4)):
        kernel(plane, factor, 1.5, -3.0, out, 0, len(out))
        assert np.allclose(
            out, np.square(whole).reshape(-1, factor, 96, factor).mean(axis=(1, 3)), rtol=1e-4, atol=0.01
        )


@pytest.mark.parametrize("spacing", [0, 1, 4])
def test_blur_is_a_spaced_binomial(spacing):
    plane = noise(13, 24)
    taps = np.zeros(4 * spacing + 1)
    taps[:: spacing or 1] = [1, 4, 6, 4, 1] if spacing else 1
    taps = taps / 16 if spacing else np.array([1, 2, 1]) / 4
    out = np.empty_like(plane)
    filters.blur(plane, spacing, out)
    assert np.allclose(out, cv2.sepFilter2D(plane, -1, taps, taps, borderType=cv2.BORDER_REFLECT), atol=1e-3)


def test_sample_shift_and_median_are_opencvs():
    plane = noise(12, 16)
    places = np.round(noise(2, 12, 16, top=20.0) * 4) / 4 - 2
    out = np.empty((1, 12, 16), np.float32)
    filters.sample(plane, places, 1.0, out[0])
    assert np.allclose(out[0], cv2.remap(plane, *places, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE), atol=1e-3)
    filters.shift(plane[None], 2.5, -1.0, out)
    move = np.array([[1, 0, 2.5], [0, 1, -1]])
    assert np.allclose(out[0], cv2.warpAffine(plane, move, (16, 12), borderMode=cv2.BORDER_REPLICATE), atol=1e-3)
    sgm.median(plane, out[0])
    assert np.array_equal(out[0], cv2.medianBlur(plane, 3))


def test_semi_global_matching_is_the_papers_recursion():
    rows, columns, count = 5, 16, sgm.DISPARITIES
    first = noise(3, 3, rows, columns, top=16.0).astype(np.uint8)
    source = noise(3, 3, rows, columns + count, top=16.0).astype(np.uint8)
    unseen = np.zeros((rows, columns + count), np.uint8)
    unseen[:, :5] = 255
    costs, sums = np.empty((2, rows, columns, count), np.uint8)
    disparity, visible = np.empty((2, rows, columns), np.float32)
    sgm.aggregate(first, source, unseen, 1, costs, sums)
    sgm.choose(costs, sums, unseen, disparity, visible)

    at = np.arange(columns)[:, None] + np.arange(count)
    both = [
        np.abs(first[a, ..., None].astype(int) - source[b][..., at]).clip(0, 12).sum(0) for a, b in ((0, 1), (1, 0))
    ]
    cost = np.where(unseen[:, at], 18, np.minimum(*both))
    total = np.zeros_like(cost)
    for turn in (lambda x: x, lambda x: x[::-1], lambda x: x.swapaxes(0, 1), lambda x: x.swapaxes(0, 1)[::-1]):
        path = np.zeros_like(turn(cost)[0])
        for own, sum_ in zip(turn(cost), turn(total), strict=True):
            path = path - path.min(axis=1, keepdims=True)
            beside = np.pad(path, ((0, 0), (1, 1)), "edge")
            path = own + np.minimum(np.minimum(path, 48), np.minimum(beside[:, 2:], beside[:, :-2]) + 20)
            sum_ += path
    assert np.array_equal(costs, cost)
    assert np.abs(disparity - total.argmin(axis=2).clip(1, count - 2)).max() <= 0.5
    assert not visible[unseen[np.arange(rows)[:, None], np.arange(columns) + total.argmin(axis=2)] > 0].any()


def real_remap(*arguments):
    remap.remap(*arguments, 0, len(arguments[-1]))


def whole_remap(*arguments):
    run_remap(Context(workers=Workers(3)), *arguments)


@pytest.mark.parametrize(
    ("kernel", "dtype", "bound"),
    [
        pytest.param(real_remap, np.uint8, 2.5, marks=pytest.mark.full),
        pytest.param(real_remap, np.uint16, 2.5, marks=pytest.mark.full),
        (whole_remap, np.uint8, 4.5),  # places are rounded by up to 1/32 of a pixel each way, on slopes of 35 levels
    ],
)
@pytest.mark.parametrize(("cell", "scale", "slant"), [(8.0, 1.02, 0.01), (8.0, 0.7, 0.2), (2.0, 1.0, 0.03)])
def test_remap_is_a_cubic_blended_over_the_first(kernel, dtype, bound, cell, scale, slant):
    step = np.iinfo(dtype).max // 255
    plane = (cv2.GaussianBlur(noise(70, 141), (0, 0), 1) * step).astype(dtype)
    first = np.full((61, 125), 40 * step, dtype)

    def maps(y, x):
        return np.stack([x * scale + 3.3, y + x * slant + 2.6, 0.9 + x / 2000, y / 30 - 0.5]).astype(np.float32)

    mesh = maps(*((np.indices((int(64 / cell), int(128 / cell))) + 0.5) * cell - 0.5))
    out = np.empty_like(first)
    kernel(plane, mesh, (cell, cell), (1.0, 0.0, 1.0, 0.0), (1.0, 0.0, 0.0), 0.75, first, out)
    x, y, gain, weight = maps(*np.indices(first.shape))
    warped = cv2.remap(plane.astype(np.float32), x, y, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE) * gain
    errors = np.abs(out - (first + (warped - first) * weight.clip(0, 1))) / step
    assert errors[y < 67].max() < bound
    assert errors.mean() < 0.4


@pytest.mark.parametrize("dtype", [np.uint8, pytest.param(np.uint16, marks=pytest.mark.full)])
@pytest.mark.parametrize("shape", [(4, 4), (30, 40)])
def test_remap_survives_any_mesh(dtype, shape):
    mesh = (noise(4, 3, 16) - 128) ** 5
    mesh[:, 1, ::3] = [np.nan, np.inf, -np.inf, 0, 1e30, np.nan]
    memory = np.full((3, 24, 128), 77, dtype)
    layout = (8.0, 8.0), (1.0, 0.0, 1.0, 0.0), (1.0, 0.0, 0.0), 0.5
    run_remap(Context(), np.zeros(shape, dtype), mesh, *layout, memory[0], memory[1])
    assert (memory[::2] == 77).all()
    assert memory[1].max() <= 77


def test_the_moments_and_energies_are_means_over_cells():
    first, blurs = noise(8, 32) ** 2, noise(4, 8, 32) ** 2
    ours, theirs = np.sqrt(first), np.sqrt(blurs)

    def cells(values):
        return values.reshape(4, 2, 16, 2).mean(axis=(1, 3))

    moments, energies = np.empty((refine.MOMENTS, 4, 16), np.float32), np.empty((8, 4, 16), np.float32)
    refine.measure(first, blurs[1], blurs[2], (0.6, 0.8), moments)
    mean = np.pad(ours / 2 + (theirs[1] + theirs[2]) / 4, 1, "edge")
    along = (mean[1:-1, 2:] - mean[1:-1, :-2]) * 0.3 + (mean[2:, 1:-1] - mean[:-2, 1:-1]) * 0.4
    assert np.allclose(moments[refine.ALONG_ERROR], cells(along * (ours - theirs[2])), atol=0.1)
    assert np.allclose(moments[refine.BLUR_BLUR], cells((theirs[1] - theirs[2]) ** 2), atol=0.1)
    consistency.compare(first, blurs, np.zeros((4, 16), np.float32), energies)
    wanted = [*((ours - theirs) ** 2), *(np.diff(theirs, axis=0) ** 2), 0 * ours]
    assert np.allclose(energies, [cells(values) for values in wanted], atol=0.1)


def test_a_pan_is_found_near_the_last_one():
    past = noise(96, 128) ** 2
    assert consistency.pan(np.roll(past, (2, -7), (0, 1)), past, (-5, 0)) == (-7, 2)
    assert consistency.pan(past, past, (9, 9)) == (0, 0)


def test_the_changed_box_leaves_out_single_cells_and_what_a_pan_brings_into_view():
    past = np.full((consistency.CARRIED, 20, 48), 100, np.float32)
    now = past.copy()
    now[consistency.FIRST, 3, 40] = now[consistency.FIRST, :, :2] = now[consistency.FIRST, -1] = 200
    top, bottom, _, _ = consistency.changed_box(now, past, (4, -1))
    assert top > bottom
    now[consistency.FIRST, 8:12, 20:30] = 200
    assert consistency.changed_box(now, past, (4, -1)) == (8, 12, 18, 34)


def test_blocks_mismatch_by_content_and_not_by_exposure():
    plane = noise(40, 40).astype(np.uint8)
    means = np.zeros((1, 1))
    matching.block_means(plane, np.array([[[3, 5]]], np.intp), 12, means)
    assert means[0, 0] == pytest.approx(plane[5:17, 3:15].mean())
    matching.block_means(plane, np.array([[[3, 1]]], np.intp), 37, means)
    assert means[0, 0] == pytest.approx(plane[3:38:4, 3:].mean())
    first = cv2.GaussianBlur(noise(10, 12), (0, 0), 1).astype(float)
    other = first * 0.6 + 20
    seen = np.ones(first.shape, bool)
    assert matching.count_mismatches(np.stack([first, other]), seen) == 0
    other[4, 4:7] += 40
    assert matching.count_mismatches(np.stack([first, other]), seen) == 3
