from dataclasses import replace

import numpy as np
import pytest

import streamfuse
from streamfuse.context import Context
from streamfuse.frame import Colour
from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.preprocess.exposure_match import ExposureMatcher
from tests.support import pictures, read_rgb
from tests.support.media import half_blurred, panning, psnr
from tests.support.stages import noisy
from tests.support.thermal import VIDEO, levels

SCENE = panning(1, (241, 323))[0]
COLOURS = [
    Colour(model="rgb"),
    Colour(model="rgb", bits=16),
    VIDEO,
    *(replace(VIDEO, subsampling=s) for s in ((1, 2), (1, 1), (1, 4))),
]


def matched(first, second, matcher=None):
    return to_array((matcher or ExposureMatcher(Context())).apply(from_array(first), from_array(second), 2))


@pytest.mark.parametrize("colour", COLOURS, ids=lambda colour: f"{colour.model}{colour.bits}{colour.subsampling}")
def test_exposure_and_white_balance_are_undone(colour):
    first, tinted = (convert(from_array(picture), colour) for picture in (SCENE, levels(SCENE * (0.9, 0.8, 0.65))))
    matcher = ExposureMatcher(Context())
    result = convert(matcher.apply(first, tinted, 2), Colour(model="rgb"))
    assert psnr(to_array(result), SCENE) > 40
    assert matcher.status()["gain"] == pytest.approx([1 / 0.9, 1 / 0.8, 1 / 0.65], abs=0.03)


def test_the_correction_is_the_plain_line():
    grey = SCENE[..., 1]
    matcher = ExposureMatcher(Context())
    dim = levels(grey * 0.6 + 30)
    result = matched(grey, dim, matcher)
    [gain] = matcher.status()["gain"]
    [offset] = matcher.status()["offset"]
    assert (gain, offset) == pytest.approx((1 / 0.6, -50), rel=0.03)
    assert np.abs(result - (dim * gain + offset)).max() < 0.75


def test_clipped_pixels_are_left_out():
    ramp = levels(SCENE[..., 1] * np.linspace(0.3, 1.4, SCENE.shape[1]))
    bright = levels(ramp * 1.6)
    assert np.mean(bright == 255) > 0.15
    assert np.abs(matched(ramp, bright).astype(int) - ramp)[bright < 255].mean() < 1


@pytest.mark.full
def test_cameras_that_differ_only_in_focus_are_left_alone():
    for name in ("01", "05", "11"):
        near, far = pictures(f"lytro/{name}", read_rgb)
        assert np.array_equal(matched(near, far), far)


def test_a_drift_and_a_jump_are_followed():
    matcher = ExposureMatcher(Context())
    for index, gain in enumerate([*np.linspace(0.9, 0.7, 60), 1.1, 1.1]):
        result = matched(noisy(SCENE, 2, index), noisy(levels(SCENE * gain), 2, 100 + index), matcher)
        assert abs(result.mean() - SCENE.mean()) < 1.2, index


def test_the_darker_camera_still_wins_where_it_is_sharper():
    left, right = half_blurred(SCENE)
    assert psnr(streamfuse.fuse([left, levels(right * 0.5)]), SCENE) > 38


def test_a_failed_match_warns_once_and_goes_on(caplog):
    fuser = streamfuse.Fuser(align="off")
    for _ in range(3):
        fused = fuser.push([SCENE, np.zeros_like(SCENE)])
    assert caplog.text.count("exposure of source 2 could not be matched") == 1
    assert psnr(fused, SCENE) > 30


def test_a_live_match_warns_only_of_a_failure_that_lasts(caplog):
    matcher = ExposureMatcher(Context(live=True))
    for frames in (5, 40):
        assert not caplog.text
        matched(SCENE, SCENE, matcher)
        for _ in range(frames):
            matched(SCENE, np.zeros_like(SCENE), matcher)
    assert "could not be matched" in caplog.text
