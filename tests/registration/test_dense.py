"""Focus cameras that stand apart, on drawn scenes."""

import json
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.frame import Colour
from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.pipeline.fusion import Fusion
from streamfuse.registration import dense
from streamfuse.settings.fusion import FusionSettings
from tests.support.media import psnr

from .side_by_side import ABOVE, BESIDE, FIRST, Camera, Crossing, damage, scenery


@cache
def scene(grey=True):
    return Crossing(grey=grey)


class Stream:
    def __init__(self, live=False, colour=None, **settings):
        self.fusion = Fusion(FusionSettings(**{"threads": 1} | settings), live=live)
        self._colour = colour
        self._count = 0

    def push(self, *pictures, presence=None):
        self._count += 1
        frames = [convert(from_array(picture, self._count / 30), self._colour) for picture in pictures]
        return to_array(self.fusion.push(frames, presence))

    def status(self, source=2):
        return self.fusion.context.status["align"][source - 2]


def assert_helps(fused, first, truth, gain=3.0):
    assert psnr(fused, truth) > psnr(first, truth) + gain
    assert damage(first, truth, fused) < 0.005


@pytest.mark.parametrize(
    "camera",
    [BESIDE, replace(BESIDE, right=-0.08), ABOVE, Camera(right=0.04, down=0.04), replace(BESIDE, zoom=1.2, roll=6)],
    ids=["right", "left", "above", "diagonal", "zoomed and rolled"],
)
def test_a_camera_that_stands_apart_helps(camera):
    first = scene().view(FIRST, 0)
    stream = Stream()
    assert_helps(stream.push(first, scene().view(camera, 0)), first, scene().truth(0), 2)
    assert stream.status()["registration"] == "dense"
    assert 0.5 < stream.status()["usable"] < 0.95


@pytest.mark.parametrize("matching", [True, False])
def test_a_darker_camera_is_brightened_only_if_exposure_is_matched(matching):
    first = scene().view(FIRST, 0)
    stream = Stream(match_exposure=matching)
    fused = stream.push(first, np.uint8(scene().view(BESIDE, 0) * 0.8))
    assert stream.status()["registration"] == "dense"
    brightness = fused.mean() / scene().truth(0).mean()
    assert abs(brightness - 1) < 0.02 if matching else brightness < 0.85


def test_the_lens_is_measured():
    stream = Stream()
    stream.push(scene().view(FIRST, 0), scene().view(replace(BESIDE, barrel=0.1), 0))
    assert stream.status()["distortion"] == pytest.approx(0.1, abs=0.015)


def test_the_first_camera_may_be_the_one_that_is_focused_far():
    first = scene().view(Camera(), 0)
    fused = Stream().push(first, scene().view(replace(BESIDE, focus="near"), 0))
    assert_helps(fused, first, scene().truth(0), 1)


def test_a_third_camera_fills_in_what_the_second_does_not_see():
    first, right, left = (scene().view(camera, 0) for camera in (FIRST, BESIDE, replace(BESIDE, right=-0.06)))
    two = Stream().push(first, right)
    assert_helps(Stream().push(first, right, left), two, scene().truth(0), 0.3)


@pytest.mark.parametrize("size", [(320, 180), (1000, 562)])
def test_a_camera_of_another_size_helps(size):
    first = scene().view(FIRST, 0)
    other = cv2.resize(scene().view(BESIDE, 0), size, interpolation=cv2.INTER_CUBIC)
    assert_helps(Stream().push(first, other), first, scene().truth(0), 2)


@pytest.mark.parametrize(
    "colour",
    [None, *(Colour(model="yuv", full_range=False, subsampling=each) for each in ((2, 2), (1, 2), (1, 4)))],
    ids=["RGB", "4:2:0", "4:2:2", "4:1:1"],
)
def test_another_white_balance_leaves_no_seam(colour):
    first, truth = scene(False).view(FIRST, 0), scene(False).truth(0)
    other = np.uint8(scene(False).view(BESIDE, 0) * [1.0, 0.9, 0.75])
    fused = Stream(colour=colour).push(first, other)
    assert_helps(fused, first, truth, 1.5)
    assert np.abs(cv2.blur(fused - truth.astype(float), (41, 41))).mean(axis=(0, 1)).max() < 1.5


@pytest.mark.full
@pytest.mark.parametrize("step", [257, 16], ids=["16 bits", "12 bits at the bottom"])
def test_deep_pictures_fuse_like_shallow_ones(step):
    pictures = [scene().view(camera, 0) for camera in (FIRST, BESIDE)]
    fused = Stream().push(*(picture.astype(np.uint16) * step for picture in pictures))
    assert fused.dtype == np.uint16
    assert psnr(fused / step, Stream().push(*pictures)) > 40


def test_an_object_that_enters_and_crosses_is_never_doubled_and_leaves_no_trail():
    stream = Stream()
    kinds = []
    for place in range(-350, 0, 10):
        first, truth = scene().view(FIRST, place), scene().truth(place)
        fused = stream.push(first, scene().view(BESIDE, place))
        assert_helps(fused, first, truth, 2)
        kinds.append(stream.status()["registration"])
    assert (kinds[0], kinds[-1]) == ("global", "dense")
    afresh = Stream().push(first, scene().view(BESIDE, place))
    behind = np.s_[:, : 240 + place - 67]
    assert psnr(fused[behind], truth[behind]) > psnr(afresh[behind], truth[behind]) - 0.5


@pytest.mark.parametrize("camera", [BESIDE, ABOVE], ids=["beside", "above"])
def test_a_moving_object_that_the_source_shows_sharper_is_followed_in_every_frame(camera, monkeypatch):
    other = replace(camera, focus="near")
    places = range(-40, 40, 8)
    video = [(scene().view(Camera(), place), scene().view(other, place)) for place in places]

    def scores():
        stream = Stream(align="dense")
        return [psnr(stream.push(*pair), scene().truth(place)) for pair, place in zip(video, places, strict=True)]

    carried = scores()
    monkeypatch.setattr(dense, "_SEARCH_PERIOD", 1)
    assert np.abs(np.subtract(carried, scores())).max() < 0.25


def test_a_pair_that_the_check_has_fused_still_names_its_winners_and_its_exposure():
    stream = Stream()
    stream.push(scene().view(FIRST, 0), scene().view(BESIDE, 0))
    winners = cv2.resize(stream.fusion.winners(), (480, 270), interpolation=cv2.INTER_NEAREST)
    assert winners[110:160, 215:265].max() == 0
    assert winners[20:250, 340:440].mean() > 0.8
    assert stream.fusion.context.status["exposure"][0]["gain"] == pytest.approx([1], abs=0.03)


def test_something_that_moved_between_the_exposures_comes_from_the_first():
    first = scene().view(FIRST, 0)
    other = scene().view(BESIDE, 0)
    other[20:80, 30:90] = other[8:68, 35:95].copy()
    fused = Stream().push(first, other)
    assert_helps(fused, first, scene().truth(0))
    assert np.abs(fused - first.astype(int))[35:65, 52:82].mean() < 1


def test_a_still_scene_holds_still():
    stream = Stream()
    firsts = [scene().view(FIRST, 0) for _ in range(12)]
    fused = [stream.push(first, scene().view(BESIDE, 0)) for first in firsts]
    ours, theirs = (np.abs(np.diff(np.array(video[4:], int), axis=0)).mean() for video in (fused, firsts))
    assert ours < 1.1 * theirs


def test_any_number_of_threads_gives_the_same_pixels():
    pictures = [scene().view(camera, 0) for camera in (FIRST, BESIDE)]
    assert np.array_equal(Stream().push(*pictures), Stream(threads=3).push(*pictures))


def test_global_keeps_one_homography_and_does_no_harm():
    first = scene().view(FIRST, 0)
    stream = Stream(align="global")
    assert_helps(stream.push(first, scene().view(BESIDE, 0)), first, scene().truth(0), 0)
    assert (stream.status()["registration"], stream.status()["distortion"]) == ("checked", 0)


def test_only_dense_gives_the_field_to_cameras_that_share_a_viewpoint():
    first, other = scene().view(FIRST, 0), scene().view(Camera(), 0)
    assert np.array_equal(Stream().push(first, other), Stream(align="off").push(first, other))
    forced = Stream(align="dense")
    assert_helps(forced.push(first, other), first, scene().truth(0))
    assert forced.status()["registration"] == "dense"


def test_a_lens_alone_is_corrected_without_the_field():
    first = scene().view(FIRST, 0)
    stream = Stream()
    assert_helps(stream.push(first, scene().view(Camera(barrel=0.08), 0)), first, scene().truth(0), 6)
    assert stream.status()["registration"] == "global"
    assert stream.status()["distortion"] == pytest.approx(0.08, abs=0.01)


@pytest.mark.parametrize("align", ["auto", "dense"])
def test_cameras_too_far_apart_are_warned_of_once(align, caplog):
    first = scene().view(FIRST, 0)
    other = cv2.cvtColor(scenery(first.shape, 7), cv2.COLOR_RGB2GRAY)
    stream = Stream(align=align)
    for _ in range(3):
        assert_helps(stream.push(first, other), first, scene().truth(0), -0.05)
    assert ["too far apart" in record.getMessage() for record in caplog.records] == [True]
    assert stream.status()["usable"] < 0.3


@pytest.mark.full
def test_a_bumped_camera_is_registered_again_and_does_no_harm_meanwhile(caplog):
    stream = Stream()
    first, truth = scene().view(FIRST, 0), scene().truth(0)
    for camera in BESIDE, replace(BESIDE, roll=-3.0, down=0.01):
        other = scene().view(camera, 0)
        for _ in range(25):
            fused = stream.push(first, other)
            assert damage(first, truth, fused) < 0.005
        assert_helps(fused, first, truth)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_shed_work_or_a_lost_camera_leaves_one_clean_picture():
    first, other = scene().view(FIRST, 0), scene().view(BESIDE, 0)
    stream = Stream()
    stream.push(first, other)
    stream.fusion.context.optional["dense registration"].shed = True
    assert psnr(stream.push(first, other), first) > 45
    assert stream.status()["usable"] == 0
    stream.fusion.context.optional["dense registration"].shed = False
    assert np.array_equal(stream.push(first, first, presence=(1, 0)), first)
    assert psnr(stream.push(other, other, presence=(0, 1)), first) > 15
    assert_helps(stream.push(first, other), first, scene().truth(0))


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (4, 4), (9, 300), (301, 7), (67, 131)], ids=str)
def test_tiny_odd_and_blank_pictures_come_through(shape):
    noise = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    for picture in noise, np.zeros(shape, np.uint8), np.full(shape, 255, np.uint8):
        stream = Stream(align="dense")
        for _ in range(2):
            assert np.abs(stream.push(picture, picture) - picture.astype(int)).max() <= 1
        json.dumps(stream.status(), allow_nan=False)


def test_dust_on_either_camera_is_inpainted(tmp_path):
    mask = cv2.circle(np.zeros((270, 480), np.uint8), (80, 60), 6, 255, -1)
    cv2.imwrite(str(tmp_path / "dust.png"), mask)
    for source in 0, 1:
        pictures = [scene().view(camera, 0) for camera in (FIRST, BESIDE)]
        pictures[source][mask > 0] = 0
        fused = streamfuse.fuse(pictures, inpaint=f"{source + 1}={tmp_path / 'dust.png'}", threads=1)
        assert damage(scene().view(FIRST, 0), scene().truth(0), fused) < 0.001
        assert np.mean(fused[mask > 0] < 5) < 0.05
