import subprocess
import sys

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import data, pictures

from .rigs import Watched, aligned, error, focus_scene, moved, pose, texture


@pytest.mark.full
@pytest.mark.parametrize(
    "misplacement",
    [
        {"right": 1},
        {"scale": 1.02},
        {"turn": 1.2, "scale": 1.03, "right": 9},
        {"tilt": 0.02},
        {"turn": 3, "scale": 1.1, "right": 40, "down": 20, "tilt": 0.1},
        {"turn": -20},
        {"scale": 0.6, "right": 50},
    ],
    ids=str,
)
def test_finds_shift_turn_scale_and_perspective_between_focus_settings(misplacement):
    near, far, _ = next(focus_scene(gain=0.92))
    truth = pose(near.shape, **misplacement)
    assert error(aligned(near, moved(far, truth)).matrix(), truth, near.shape) < 0.25


@pytest.mark.full
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("noise", [3, 10])
def test_blur_gain_and_noise_move_nothing(plain, noise, caplog):
    watched = Watched()
    for near, far, _ in focus_scene(plain, frames=17, gain=0.92, noise=noise):
        assert watched.push(near, far)[1] is far
    assert watched.state() == "agrees"
    assert not caplog.records


@pytest.mark.full
def test_registered_focus_pairs_are_not_resampled():
    for folder in sorted(data("lytro").iterdir()):
        near, far = pictures(f"lytro/{folder.name}")
        assert Watched().push(near, far)[1] is far, folder.name


@pytest.mark.full
def test_a_brick_wall_is_not_laid_one_course_off():
    near, far = pictures("focus/flower")
    truth = pose(near.shape, turn=0.4, right=3, down=-16, tilt=0.02)
    assert error(aligned(near, moved(far, truth)).matrix(), truth, near.shape) < 1


@pytest.mark.full
def test_registered_scans_are_not_resampled():
    for folder in sorted(data("medical").iterdir()):
        first, other = pictures(f"medical/{folder.name}")
        assert Watched(mode="medical").push(first, other)[1] is other, folder.name


@pytest.mark.full
def test_brackets_are_left_alone_or_brought_back():
    brackets = pictures("exposure/house")
    assert all(out is given for out, given in zip(Watched(mode="exposure").push(*brackets), brackets, strict=True))
    shape = brackets[0].shape
    truths = [pose(shape, turn=0.5 * step, right=5 * step, down=-3 * step) for step in (1, 2, 3)]
    watched = aligned(brackets[0], *map(moved, brackets[1:], truths), mode="exposure")
    for source, truth in enumerate(truths, 1):
        assert error(watched.matrix(source), truth, shape) < 1


@pytest.mark.full
def test_a_dark_and_a_bright_exposure_with_different_views_are_aligned():
    _, dark, _, bright = pictures("exposure/house")
    truth = pose(dark.shape, right=-125, down=-83)
    assert error(aligned(dark, bright[83:-83, 125:-125], mode="exposure").matrix(), truth, dark.shape) < 1.5


def test_an_unrelated_picture_gives_way_to_the_first_with_one_warning(caplog):
    first, other = texture((240, 320), 1), texture((240, 320), 2)
    watched = Watched()
    for _ in range(40):
        assert np.abs(watched.push(first, other)[1] - first.astype(int)).mean() < 0.1
    assert watched.state() == "unsure"
    assert "too far apart" in caplog.text
    assert [record.getMessage()[:29] for record in caplog.records] == ["Source 2 could not be aligned"]


def test_a_source_that_shares_nothing_with_the_first_goes_through_its_neighbour():
    left, right = texture((300, 400), 1), texture((300, 400), 2)
    left[:, 200:] = 128
    right[:, :200] = 128
    truth = pose(left.shape, scale=1.03, right=6)
    watched = aligned(left, np.hstack([left[:, :200], right[:, 200:]]), moved(right, truth))
    assert error(watched.matrix(2), truth, left.shape) < 0.5


@pytest.mark.parametrize("size", [(200, 150), (1000, 750), (400, 200)])
def test_a_source_of_another_size_is_aligned(size):
    first = texture((300, 400))
    other = cv2.resize(moved(first, pose(first.shape, turn=2, right=7)), size, interpolation=cv2.INTER_CUBIC)
    back = Watched().push(first, other)[1]
    assert np.abs(back.astype(int) - first)[30:-30, 30:-30].mean() < (4 if size != (400, 200) else 6)


def test_off_only_stretches():
    first = texture((120, 160))
    other = moved(first, pose(first.shape, right=9))
    watched = Watched(align="off")
    assert watched.push(first, other, other[::2, ::2])[1] is other
    assert watched.push(first, other, other[::2, ::2])[2].shape == first.shape
    assert watched.state() == "off"


def test_agreeing_sources_need_no_opencv():
    program = """
import sys, numpy as np, streamfuse
picture = np.kron(np.random.default_rng(0).integers(0, 200, (60, 80), np.uint8), np.ones((8, 8), np.uint8))
streamfuse.fuse([picture, picture + 9], method="average")
sys.exit("cv2" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=500).returncode == 0


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.tuples(st.integers(1, 70), st.integers(1, 70)), min_size=2, max_size=3), st.sampled_from([1, 256]))
def test_any_sizes_come_out_as_the_first(shapes, levels):
    random = np.random.default_rng(0)
    outs = Watched().push(*(random.integers(0, levels, shape, np.uint8) for shape in shapes))
    assert {out.shape for out in outs} == {shapes[0]}
