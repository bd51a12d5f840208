import cv2
import numpy as np
import pytest

from streamfuse import InputError
from tests.registration.rigs import error, moved, pose, texture
from tests.support import read_grey
from tests.support.command import refusal, streamfuse

from .filming import calibrated, photograph

SHAPE = (240, 320)
TRUTH = pose(SHAPE, turn=2, scale=1.04, right=9)


def _colourfulness(path):
    _, green, red = cv2.split(cv2.imread(str(path)).astype(np.int16))
    return np.abs(green - red)[30:-30, 30:-30].mean()


def test_the_command_writes_a_rig_that_fuse_takes(tmp_path):
    scene = texture(SHAPE)
    sources = photograph(tmp_path, scene, moved(scene, TRUTH))
    rig = tmp_path / "rig.json"
    assert "Source 2 is moved" in streamfuse("calibrate", *sources, "-o", rig).stderr
    assert _colourfulness(tmp_path / "rig.overlay.png") < 8
    streamfuse("fuse", *sources, "--align", rig, "--method", "average", "-o", tmp_path / "out.png")
    assert np.abs(read_grey(tmp_path / "out.png").astype(int) - scene).mean() < 1
    assert "--overwrite" in refusal("calibrate", *sources, "-o", rig)


@pytest.mark.parametrize("mode", [None, "thermal"])
def test_raw_counts_of_another_size(mode, tmp_path):
    scene = texture(SHAPE)
    truth = np.diag([0.5, 0.5, 1]) @ TRUTH
    counts = 8000 - 3 * moved(cv2.GaussianBlur(scene, (0, 0), 1), truth, (120, 160)).astype(np.uint16)
    assert error(calibrated(tmp_path, photograph(tmp_path, scene, counts), mode=mode).transforms[1], truth, SHAPE) < 0.5


def test_sources_that_agree_get_the_identity(tmp_path):
    scene = texture(SHAPE)
    rig = calibrated(tmp_path, photograph(tmp_path, scene, cv2.GaussianBlur(scene, (0, 0), 2) // 2, scene))
    assert np.array_equal(rig.transforms, [np.eye(3)] * 3)


def test_unrelated_pictures_are_left_with_a_warning_and_a_colourful_overlay(tmp_path, caplog):
    rig = calibrated(tmp_path, photograph(tmp_path, texture(SHAPE, 1), texture(SHAPE, 2)))
    assert np.array_equal(rig.transforms[1], np.eye(3))
    assert "Try --points" in caplog.text
    assert _colourfulness(tmp_path / "rig.overlay.png") > 30


def test_a_source_that_shares_nothing_with_the_first_goes_through_its_neighbour(tmp_path):
    left, right = texture(SHAPE, 1), texture(SHAPE, 2)
    left[:, 160:] = 128
    right[:, :160] = 128
    sources = photograph(tmp_path, left, np.hstack([left[:, :160], right[:, 160:]]), moved(right, TRUTH))
    assert error(calibrated(tmp_path, sources).transforms[2], TRUTH, SHAPE) < 0.5


@pytest.mark.parametrize("shapes", [[(1, 1), (1, 1)], [(3, 200), (50, 2)], [(40, 40), (9, 9)]], ids=str)
def test_tiny_and_blank_pictures(shapes, tmp_path):
    sources = photograph(tmp_path, *(np.zeros(shape, np.uint8) for shape in shapes))
    assert calibrated(tmp_path, sources).shapes == tuple(shapes)


@pytest.mark.parametrize(
    ("names", "output", "message"),
    [
        (["1.png"], "rig.json", "from 2 to 64 sources, but got 1"),
        (["1.png", "3.png"], "rig.json", "3.png"),
        (["1.png", "2.png"], "2.png", "is also a source"),
        (["1.png", "2.png"], "nowhere/rig.json", "its folder does not exist"),
    ],
)
def test_wrong_input_is_refused_and_nothing_is_written(names, output, message, tmp_path):
    sources = photograph(tmp_path, texture(SHAPE), texture(SHAPE))
    with pytest.raises(InputError, match=message):
        calibrated(tmp_path, [tmp_path / name for name in names], output=tmp_path / output, overwrite=True)
    assert sorted(tmp_path.iterdir()) == sources
