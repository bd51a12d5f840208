import cv2
import numpy as np
import pytest

from tests.registration.rigs import error, focus_scene, moved, pose, texture
from tests.support.cameras import RtspCamera

from .filming import calibrated, clip, record

SHAPE = (216, 384)
TRUTH = pose(SHAPE, turn=1.2, scale=1.03, right=9)


def _rig(folder, first, other, rates=(30, 30), **settings):
    files = [record(folder / f"{n}.mp4", *video) for n, video in enumerate(zip((first, other), rates, strict=True))]
    return calibrated(folder, files, **settings)


@pytest.mark.full
@pytest.mark.parametrize("late", [0.4, -0.4, 0])
def test_the_offset_and_homography_of_a_differently_focused_camera(late, tmp_path):
    near, far, _ = zip(*focus_scene(frames=48, size=SHAPE[::-1], speed=3, gain=0.9), strict=True)
    skipped = round(30 * late)
    rig = _rig(tmp_path, near[max(-skipped, 0) :], [moved(frame, TRUTH) for frame in far[max(skipped, 0) :]])
    assert rig.offsets[1] == pytest.approx(late, abs=1 / 30)
    assert error(rig.transforms[1], TRUTH, SHAPE) < 0.5


@pytest.mark.full
def test_a_slow_thermal_camera_that_starts_late(tmp_path):
    visible, infrared = (clip(f"video/m3svd_0111_1716/{n}.mp4", 0, 150, (320, 240)) for n in ("visible", "infrared"))
    truth = pose((240, 320), scale=1.1, right=-12)
    rig = _rig(tmp_path, visible, [moved(frame, truth) for frame in infrared[12::3]], rates=(30, 10))
    assert rig.offsets[1] == pytest.approx(0.4, abs=1 / 30)
    assert error(rig.transforms[1], truth, (240, 320)) < 2


@pytest.mark.full
@pytest.mark.parametrize(("name", "start"), [("tractor", 0), ("bikes", 60)])
def test_a_moving_rig_is_not_taken_for_a_misregistered_one(name, start, tmp_path):
    frames = clip(f"clips/{name}.mp4", start, start + 70, SHAPE[::-1])
    rig = _rig(tmp_path, frames, [moved(frame, TRUTH) for frame in frames[10:]], rates=(25, 25))
    assert rig.offsets[1] == pytest.approx(0.4, abs=1 / 25)
    assert error(rig.transforms[1], TRUTH, SHAPE) < 0.5


def test_a_scene_without_motion_is_registered_but_gets_no_offset(tmp_path, caplog):
    wall = texture(SHAPE)
    random = np.random.default_rng(0)
    first, other = (
        [cv2.add(view, random.integers(0, 9, SHAPE, np.uint8)) for _ in range(40)]
        for view in (wall, moved(wall, TRUTH))
    )
    rig = _rig(tmp_path, first, other)
    assert rig.offsets == (0, 0)
    assert error(rig.transforms[1], TRUTH, SHAPE) < 0.5
    assert "too little motion" in caplog.text


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_recording_of_a_few_frames(count, tmp_path):
    wall = texture(SHAPE)
    rig = _rig(tmp_path, [wall] * 12, [moved(wall, TRUTH)] * count)
    assert rig.offsets == (0, 0)
    assert error(rig.transforms[1], TRUTH, SHAPE) < 0.5


@pytest.mark.realtime
@pytest.mark.full
def test_live_sources(tmp_path):
    near, far, _ = zip(*focus_scene(frames=40, size=SHAPE[::-1], speed=3), strict=True)
    videos = near, [moved(frame, TRUTH) for frame in far[4:]]
    files = [record(tmp_path / f"{number}.mp4", video, rate=10) for number, video in enumerate(videos)]
    rig = calibrated(tmp_path, [f"{file}#loop" for file in files], duration=3)
    assert rig.offsets[1] == pytest.approx(0.4, abs=0.1)
    assert error(rig.transforms[1], TRUTH, SHAPE) < 0.5


@pytest.mark.realtime
@pytest.mark.full
def test_network_cameras_whose_password_stays_secret(tmp_path, caplog):
    caplog.set_level("INFO")
    with RtspCamera(password="p@ss/word") as one, RtspCamera(level=90) as other:
        rig = calibrated(tmp_path, [one.url, other.url], duration=3)
    assert rig.shapes == ((120, 160), (120, 160))
    assert "Wrote" in caplog.text
    assert "word" not in caplog.text + (tmp_path / "rig.json").read_text()
