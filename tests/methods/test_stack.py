"""Deep stacks of stills, and one camera that sweeps its focus."""

import cv2
import numpy as np
import pytest

import streamfuse
from tests.registration.rigs import moved, pose, texture
from tests.support import data, read_grey
from tests.support.command import STREAMFUSE
from tests.support.jobs import fuse_files
from tests.support.media import encode, psnr
from tests.support.process import run
from tests.support.stages import noisy

SHAPE = (240, 320)
TRUTH = texture(SHAPE)


def slope(steps, truth=TRUTH):
    """Pictures of a slope, whose sharp band moves from left to right."""
    blurs = np.array([cv2.GaussianBlur(truth, (0, 0), sigma) if sigma else truth for sigma in np.arange(0, 4.1, 0.25)])
    columns = np.arange(truth.shape[1])
    for focus in np.linspace(0, truth.shape[1], steps):
        blur = np.minimum(np.abs(columns - focus) // 10, 16).astype(int)
        yield np.ascontiguousarray(blurs[blur, :, columns].T)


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


def test_a_sweep_on_video_gives_its_last_frame_as_a_still(tmp_path):
    video = encode(tmp_path / "sweep.mp4", [np.dstack([picture] * 3) for picture in slope(30)])
    assert psnr(read_grey(fuse_files([video], tmp_path / "sharp.png", method="sweep")), TRUTH) > 38
