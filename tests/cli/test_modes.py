"""Each mode from the command line, on generated video."""

import numpy as np
import pytest

from tests.support.command import streamfuse
from tests.support.media import decode, encode, half_blurred, psnr

SPOT = np.s_[:, 36:60, 52:76]


@pytest.fixture
def scene(pan):
    return pan[:4]


@pytest.fixture
def fused(tmp_path):
    def fused(mode, *videos):
        lossless = "-c:v", "ffv1", "-pix_fmt", "yuv444p"
        sources = [encode(tmp_path / f"{number}.mkv", video, *lossless) for number, video in enumerate(videos)]
        streamfuse("fuse", *sources, "--mode", mode, "--codec", "ffv1", "-o", tmp_path / "fused.mkv")
        return decode(tmp_path / "fused.mkv").astype(int)

    return fused


def test_focus_is_sharper_than_either_camera(fused, scene):
    near, far = zip(*map(half_blurred, scene), strict=True)
    assert psnr(fused("focus", near, far), scene) > max(psnr(near, scene), psnr(far, scene)) + 5


def test_thermal_shows_what_is_warm_in_the_dark(fused, scene):
    visible = scene // 4
    infrared = np.full_like(scene, 50)
    infrared[SPOT] = 220
    assert fused("thermal", visible, infrared)[SPOT].mean() > visible[SPOT].mean() + 60


def test_exposure_is_neither_dark_nor_clipped(fused, scene):
    dark = scene // 3
    bright = np.minimum(scene * 2.0, 255).astype(np.uint8)
    result = fused("exposure", dark, bright)
    assert dark.mean() + 30 < result.mean() < bright.mean() - 30
    assert (result > 250).mean() < (bright > 250).mean() / 4


def test_medical_lays_the_colour_of_one_scan_over_the_detail_of_the_other(fused, scene):
    anatomy = np.repeat(scene[..., 1:2], 3, axis=3)
    uptake = np.zeros_like(scene)
    uptake[SPOT] = 220, 40, 0
    result = fused("medical", anatomy, uptake)
    assert (result[SPOT][..., 0] - result[SPOT][..., 2]).mean() > 60
    assert np.corrcoef(result[:, :30].ravel(), anatomy[:, :30].ravel())[0, 1] > 0.9
