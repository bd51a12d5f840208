"""What a transform does to frames: every layout, any turn, and the border of a smaller view."""

import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.context import Context
from streamfuse.frame import Colour
from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.registration.warper import Warper

from .rigs import moved, pose, texture, write_rig

SHAPE = (241, 321)
INNER = np.s_[80:160, 120:200]
WINDOW = np.s_[40:200, 60:260]
TO_WINDOW = pose(SHAPE, right=-60, down=-40)


@pytest.mark.parametrize(
    "colour",
    [
        Colour(model="rgb"),
        Colour(model="rgb", bits=16),
        Colour(model="yuv", subsampling=(2, 2), full_range=False),
        Colour(model="yuv", subsampling=(1, 2), bits=10),
    ],
    ids=str,
)
def test_every_plane_comes_back_to_its_place(colour):
    picture = cv2.GaussianBlur(np.dstack([texture(SHAPE, seed) for seed in range(3)]), (0, 0), 2)
    truth = pose(SHAPE, turn=4, scale=1.1, right=11)
    first, other = (convert(from_array(each), colour) for each in (picture, moved(picture, truth)))
    back = Warper(Context(), SHAPE, SHAPE, truth).apply(other, first)
    assert back.colour == colour
    assert np.abs(to_array(convert(back, Colour(model="rgb"))).astype(int) - picture).mean() < 1.5


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn", [44, 90, 180, -120])
def test_a_camera_on_its_side_upside_down_or_behind_a_mirror(turn, mirrored):
    picture = texture(SHAPE)
    truth = pose(SHAPE, turn=turn) @ (
        np.array([[-1, 0, SHAPE[1] - 1], [0, 1, 0], [0, 0, 1]]) if mirrored else np.eye(3)
    )
    back = Warper(Context(), SHAPE, SHAPE, truth).apply(from_array(moved(picture, truth)), None)
    assert np.abs(back.planes[0].astype(int) - picture)[INNER].mean() < 1.5


def test_a_much_finer_source_does_not_alias():
    stripes = np.tile(np.array([0, 255], np.uint8), (900, 600))
    back = Warper(Context(), SHAPE, stripes.shape, np.diag([3.0, 3.0, 1]) @ pose(SHAPE, right=5))
    assert back.apply(from_array(stripes), None).planes[0][INNER].std() < 45  # picking single pixels gives 127


def test_a_mask_follows_its_source_and_is_empty_outside_it():
    placed = Warper(Context(), SHAPE, (160, 200), TO_WINDOW).place(np.full((160, 200), 255, np.uint8))
    assert placed[42:198, 62:258].min() == 255
    placed[WINDOW] = 0
    assert not placed.any()


@pytest.mark.parametrize(("mode", "level"), [("focus", 80), ("exposure", 40), ("thermal", 230), ("thermal", 20)])
def test_the_border_of_a_smaller_view_leaves_no_seam_on_a_plain_wall(mode, level, tmp_path):
    rig = write_rig(tmp_path / "rig.json", [SHAPE, (160, 200)], [TO_WINDOW])
    sources = np.full(SHAPE, 110, np.uint8), np.full((160, 200), level, np.uint8)
    fused = streamfuse.fuse(sources, mode=mode, align=rig).astype(int)
    steepest = max(np.abs(np.diff(fused, axis=axis)).max() for axis in (0, 1))
    assert steepest <= (7 if mode == "thermal" else 1)  # a hard border would give 90 or more in thermal mode


def test_outside_a_view_the_first_source_shows_and_inside_the_sharper_one(tmp_path):
    sharp = texture(SHAPE)
    soft = cv2.GaussianBlur(sharp, (0, 0), 3)
    rig = write_rig(tmp_path / "rig.json", [SHAPE, (160, 200)], [TO_WINDOW])
    fused = streamfuse.fuse([soft, sharp[WINDOW]], align=rig).astype(int)
    assert np.abs(fused - sharp)[INNER].mean() < 2
    assert np.abs(fused - soft)[:38].mean() < 1


def test_a_warm_target_at_the_border_of_the_infrared_view_stays(tmp_path):
    infrared = np.full((160, 200), 60, np.uint8)
    infrared[70:90, 20:28] = 250
    rig = write_rig(tmp_path / "rig.json", [SHAPE, infrared.shape], [TO_WINDOW])
    fused = streamfuse.fuse([np.full(SHAPE, 70, np.uint8), infrared], mode="thermal", align=rig).astype(int)
    assert fused[120, 84] - fused[80, 84] > 130
