"""Deep stacks of stills, and one camera that sweeps its focus."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamfuse
from tests.registration.rigs import moved, pose, texture
from tests.support import data, read_grey
from tests.support.command import STREAMFUSE
from tests.support.jobs import fuse_files
from tests.support.media import encode, psnr
from tests.support.process import run
from tests.support.stacks import SHAPE, TRUTH, bristles, defocused, developed, nuclei, slope
from tests.support.stages import noisy


def test_a_deep_stack_comes_out_sharp_with_its_depths(tmp_path):
    (tmp_path / "stack").mkdir()
    for index, picture in enumerate(slope(17)):
        cv2.imwrite(str(tmp_path / "stack" / f"{index}.png"), noisy(picture, 1, index))
    fuse_files([tmp_path / "stack"], tmp_path / "sharp.png", depth_map=tmp_path / "depth.png")
    assert psnr(read_grey(tmp_path / "sharp.png"), TRUTH) > 40
    depth = cv2.imread(str(tmp_path / "depth.png"), cv2.IMREAD_UNCHANGED)
    assert depth.shape == SHAPE
    assert np.corrcoef(depth.ravel(), np.indices(SHAPE)[1].ravel())[0, 1] > 0.98


@pytest.mark.full
def test_a_real_stack_is_as_sharp_as_its_reference_in_little_memory(tmp_path):
    command = *STREAMFUSE, "fuse", data("stack/pcb"), "-o", tmp_path / "pcb.png", "--overwrite"
    run(*command)  # the compiler takes memory of its own
    megabytes = run(*command).megabytes
    fused = read_grey(tmp_path / "pcb.png")
    expected = read_grey(data("stack/pcb_expected.jpg"))
    # The reference has another picture's magnification, so both are measured over one view and in our pixels.
    matrix = _similarity(fused, expected)
    there = cv2.warpAffine(
        _gradients(expected), matrix, fused.shape[::-1], flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
    )
    ours = _gradients(fused).mean()
    reference = there.mean() * matrix[0, 0]
    print(f"{megabytes:.0f} MB; sharpness {ours:.3f}, the reference's {reference:.3f}")
    assert megabytes < 500
    assert ours >= reference


def _similarity(one, other):
    (points, marks), (other_points, other_marks) = (
        cv2.SIFT_create(2000).detectAndCompute(x, None) for x in (one, other)
    )
    matches = cv2.BFMatcher(crossCheck=True).match(marks, other_marks)
    pairs = np.float32([(points[match.queryIdx].pt, other_points[match.trainIdx].pt) for match in matches])
    return cv2.estimateAffinePartial2D(pairs[:, 0].copy(), pairs[:, 1].copy())[0]


def _gradients(picture):
    """After a blur that takes the noise out."""
    soft = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 1)
    return np.hypot(*np.gradient(soft))


def test_plain_stripes_take_no_shade_from_a_blurred_picture():
    bars = np.tile(np.repeat(np.uint8([30, 200] * 5), 32), (120, 1))
    stack = [noisy(cv2.GaussianBlur(bars, (0, 0), sigma), 1, seed) for seed, sigma in enumerate((12, 9, 6, 3, 1, 4))]
    assert psnr(streamfuse.fuse(stack, align="off", match_exposure=False), stack[4]) > 45


@pytest.mark.full
def test_memory_does_not_grow_with_the_depth(tmp_path):
    def megabytes(depth):
        (folder := tmp_path / str(depth)).mkdir(exist_ok=True)
        for index, picture in enumerate(slope(depth, np.tile(TRUTH, (4, 4)))):
            cv2.imwrite(str(folder / f"{index}.bmp"), picture)
        return run(*STREAMFUSE, "fuse", folder, "-o", tmp_path / "out.png", "--overwrite", "--align", "off").megabytes

    megabytes(8)
    assert megabytes(80) < 1.1 * megabytes(8)


@pytest.mark.parametrize("growth", [1, 1.001], ids=["steady", "magnifying"])
def test_a_sweep_gathers_the_sharpest_of_each_place(growth):
    fuser = streamfuse.Fuser(method="sweep")
    scores = []
    for index, picture in enumerate(slope(40)):
        fused = fuser.push([noisy(moved(picture, pose(SHAPE, scale=growth**index)), 1, index)])
        scores.append(psnr(fused[20:-20, 20:-20], TRUTH[20:-20, 20:-20]))
    assert scores[0] < scores[20] < scores[-1]
    assert scores[-1] > (40 if growth == 1 else 35)


@pytest.mark.parametrize("other", [texture(SHAPE, seed=1), np.roll(TRUTH, 12, 1)], ids=["replaced", "moved"])
def test_a_sweep_starts_afresh_with_another_view(other):
    fuser = streamfuse.Fuser(method="sweep")
    soft = cv2.GaussianBlur(other, (0, 0), 2)
    for picture in slope(20):
        fuser.push([picture])
    assert np.array_equal(fuser.push([soft]), soft)


@pytest.mark.full
def test_a_sweep_on_video_is_stacked_into_a_still(tmp_path):
    video = encode(tmp_path / "sweep.mp4", [np.dstack([picture] * 3) for picture in slope(30)])
    assert psnr(read_grey(fuse_files([video], tmp_path / "sharp.png", method="sweep")), TRUTH) > 38


@pytest.mark.full
def test_a_shaken_sweep_that_flickers_needs_no_method_and_ends_at_its_duration(tmp_path):
    random = np.random.default_rng(0)
    frames = [
        moved(np.uint8(picture * 0.85) if index % 4 == 2 else picture, pose(SHAPE, right=right, down=down))
        for index, (picture, (right, down)) in enumerate(
            zip(slope(24), [(0, 0), *random.uniform(-5, 5, (23, 2))], strict=True)
        )
    ]
    video = encode(tmp_path / "sweep.mp4", [np.dstack([frame] * 3) for frame in frames])
    whole = read_grey(fuse_files([video], tmp_path / "whole.png"))
    begun = read_grey(fuse_files([video], tmp_path / "begun.png", duration=0.4))
    left, right = np.s_[10:-10, 10:80], np.s_[10:-10, 240:-10]
    assert min(psnr(whole[left], TRUTH[left]), psnr(whole[right], TRUTH[right]), psnr(begun[left], TRUTH[left])) > 35
    assert psnr(begun[right], TRUTH[right]) < 30


@pytest.mark.parametrize(("own", "ground", "decibels"), [(0.8, 0.04, 41), (0.02, 0.7, 38)], ids=["bright", "dark"])
def test_hairs_stay_and_a_body_has_no_halo_in_any_order(own, ground, decibels):
    stack, truth = bristles(own, ground)
    fused = streamfuse.fuse(stack, align="off")
    assert psnr(fused, truth) > decibels
    assert psnr(streamfuse.fuse([stack[index] for index in (4, 0, 5, 2, 1, 3)], align="off"), fused) > 50


@pytest.mark.parametrize("radii", [(11, 0, 5), (12, 8, 4, 0, 4, 8, 16)], ids=["three", "seven"])
def test_the_discs_of_blurred_lights_leave_no_rings(radii):
    light = TRUTH / 255 * 0.05
    for centre in ((80, 80), (200, 150), (260, 60)):
        cv2.circle(light, centre, 2, 20, -1)
    stack = [developed(defocused(light, radius), seed=seed) for seed, radius in enumerate(radii)]
    assert psnr(streamfuse.fuse(stack, align="off"), developed(light, 0)) > 40


@pytest.mark.full
@pytest.mark.parametrize(
    ("sections", "ground", "margin"), [(2, 100, 0), (3, 0, 0), (4, 100, 0), (7, 100, 4), (7, 0, 0)]
)
def test_fluorescent_spots_keep_their_place_and_their_light(sections, ground, margin, caplog):
    stack, truth = nuclei(sections, ground, margin)
    fused = streamfuse.fuse(stack)
    spots = truth > ground + 300
    assert np.abs(fused[spots] / truth[spots] - 1).mean() < 0.05
    assert abs(np.median(fused) - ground) <= 2
    assert np.array_equal(fused, streamfuse.fuse(stack, align="off", match_exposure=False))
    assert not caplog.records


@pytest.mark.full
@pytest.mark.parametrize("radii", [(20, 0), (24, 0, 12), (28, 20, 12, 6, 0, 9, 18)], ids=str)
def test_a_dark_body_in_an_overexposed_field_is_neither_moved_nor_lit(radii):
    cover = cv2.ellipse(np.zeros(SHAPE), (150, 125), (90, 45), 20, 0, 360, 1, -1)
    light = 2.5 * (1 - cover) + 0.03 * cover * (0.7 + 0.6 * TRUTH / 255)
    stack = [developed(defocused(light, radius), seed=seed) for seed, radius in enumerate(radii)]
    assert psnr(streamfuse.fuse(stack), developed(light, 0)) > 40


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.tuples(st.integers(1, 150), st.integers(1, 70)),
    st.sampled_from([(), (3,)]),
    st.sampled_from([np.uint8, np.uint16]),
    st.integers(2, 6),
    st.integers(2, 4),
)
def test_any_shape_stays_between_its_pictures_with_the_same_pixels_on_any_threads(shape, colour, dtype, count, threads):
    stack = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (count, *shape, *colour), dtype, endpoint=True)
    one, many = (streamfuse.fuse(list(stack), threads=own, align="off", match_exposure=False) for own in (1, threads))
    assert np.array_equal(one, many)
    assert np.all((stack.min(0) <= one) & (one <= stack.max(0)))


@pytest.mark.full
@pytest.mark.parametrize("shape", [(1, 1), (2, 90), (9, 7), (40, 33)], ids=str)
@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.filterwarnings("error")
def test_blank_and_tiny_stacks_pass_every_step(shape, count):
    random = np.random.default_rng(0)
    for level in (0, 128, 255):
        assert np.all(streamfuse.fuse([np.full(shape, level, np.uint8)] * count) == level)
    stack = [np.zeros(shape, np.uint8), *random.integers(0, 256, (count - 1, *shape), np.uint8)]
    assert streamfuse.fuse(stack).shape == streamfuse.fuse(stack[::-1]).shape == shape


@pytest.mark.full
def test_a_large_picture_whose_pixels_share_their_weights_is_fused_alike(monkeypatch):
    stack = [np.uint8(picture[:-1, :-3] * (0.85 if index == 2 else 1)) for index, picture in enumerate(slope(9))]
    expected = streamfuse.fuse(stack, align="off")
    monkeypatch.setattr("streamfuse.methods.stack._LARGE", 0)
    assert psnr(streamfuse.fuse(stack, align="off"), expected) > 45
    assert psnr(streamfuse.fuse(stack[::-1], align="off", threads=2), expected) > 45
