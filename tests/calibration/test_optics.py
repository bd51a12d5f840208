import json

import numpy as np
import pytest

from streamfuse import InputError
from streamfuse.calibration.job import CalibrationSettings, calibrate
from streamfuse.context import Context
from streamfuse.media.convert import from_array, to_array
from streamfuse.registration.rig import read_rig
from streamfuse.registration.stack import StackAligner
from streamfuse.settings.fusion import FusionSettings
from tests.registration.rigs import Watched, pose, texture
from tests.registration.side_by_side import ABOVE, BESIDE, FIRST, Camera
from tests.registration.test_dense import Stream, assert_helps, scene
from tests.registration.warm_objects import through_lens

from .filming import photograph


def rig_of(folder, *pictures):
    calibrate(CalibrationSettings.checked({"sources": photograph(folder, *pictures), "output": folder / "rig.json"}))
    return folder / "rig.json"


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    return rig_of(tmp_path_factory.mktemp("rig"), *(scene().view(camera, 0) for camera in (FIRST, BESIDE, ABOVE)))


def test_a_rig_with_parallax_is_registered_densely_in_another_scene(apart):
    content = json.loads(apart.read_text())
    assert content["version"] == 2
    assert [source.get("parallax") for source in content["sources"]] == [None, True, True]
    stream = Stream(align=apart)
    first, *others = (scene().view(camera, 90) for camera in (FIRST, BESIDE, ABOVE))
    assert_helps(stream.push(first, *others), first, scene().truth(90))
    assert [(stream.status(n)["state"], stream.status(n)["registration"]) for n in (2, 3)] == [("rig", "dense")] * 2
    assert stream.status()["distortion"] == pytest.approx(0.05, abs=0.01)


def test_a_rig_calibrated_before_a_flat_wall_still_doubles_nothing(tmp_path):
    stream = Stream(align=rig_of(tmp_path, scene().view(FIRST, -900), scene().view(BESIDE, -900)))
    first = scene().view(FIRST, 0)
    assert_helps(stream.push(first, scene().view(BESIDE, 0)), first, scene().truth(0))
    assert stream.status()["registration"] == "checked"


def test_a_lens_is_saved_for_focus_and_for_heat(tmp_path_factory):
    wall = texture((240, 320))
    focus = scene().view(FIRST, 0), scene().view(Camera(barrel=0.08), 0)
    heat = wall, through_lens(255 - wall, pose(wall.shape, right=7), 0.08)
    for pictures in focus, heat:
        optics = read_rig(rig_of(tmp_path_factory.mktemp("lens"), *pictures)).optics[1]
        assert not optics.parallax
        assert optics.distortion == pytest.approx(0.08, abs=0.015)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rig: rig.update(version=1), "distortion"),
        (lambda rig: rig["sources"][0].update(distortion=0.1), "source 1 can have no distortion"),
        (lambda rig: rig["sources"][1].update(distortion=5), "distortion"),
        (lambda rig: rig["sources"][1].update(parallax="yes"), "parallax"),
        (
            lambda rig: rig["sources"][1]["rectification"]["source"].update(homography=[[0] * 3] * 3),
            "source 2 flattens",
        ),
        (lambda rig: rig["sources"][1]["rectification"].update(disparities=[3.9, 4]), "none of it in view"),
    ],
)
def test_damaged_optics_are_named(apart, tmp_path, change, message):
    content = json.loads(apart.read_text())
    change(content)
    (tmp_path / "rig.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=message):
        read_rig(tmp_path / "rig.json")


def test_a_rig_file_named_like_a_kind_of_registration_is_still_a_rig(apart, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dense").write_text(apart.read_text())
    (tmp_path / "global").mkdir()
    pictures = [np.zeros((40, 40), np.uint8)] * 2
    Stream(align="global").push(*pictures)
    with pytest.raises(InputError, match="was made for 3 sources"):
        Stream(align="dense").push(*pictures)


def test_a_focus_stack_gets_its_rigs_lens_too(tmp_path):
    first, other = scene().view(FIRST, 0), scene().view(Camera(barrel=0.08), 0)
    rig = rig_of(tmp_path, first, other)
    stack = StackAligner(Context(settings=FusionSettings(align=rig)))
    stack.add(from_array(first))
    assert np.array_equal(to_array(stack.add(from_array(other))), Watched(align=rig).push(first, other)[1])
