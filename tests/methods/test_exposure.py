from dataclasses import replace

import numpy as np
import pytest

import streamfuse
from streamfuse.media.convert import convert, from_array, to_array
from tests.support import pictures, read_rgb, tool
from tests.support.mef_ssim import mef_ssim, merge_mertens
from tests.support.thermal import VIDEO, fusion, levels, texture

EXPOSURE = {"mode": "exposure", "align": "off"}


def bracket(light, random=None):
    """Three exposures of a scene whose light is 1 at the middle one's white."""
    noise = (0, 0, 0) if random is None else random.normal(0, 2, (3, *light.shape))
    return [levels(255 * (light * gain) ** (1 / 2.2) + own) for gain, own in zip((1 / 8, 1, 8), noise, strict=True)]


def room():
    """A dim left half and a glaring right half."""
    return texture((120, 200), 1, 0.15) * np.where(np.arange(200) < 100, 0.02, 2)


@pytest.mark.full
def test_the_house_scores_no_lower_than_mertens():
    house = pictures("exposure/house", read_rgb)
    ours = min(mef_ssim(house, streamfuse.fuse(house, mode="exposure", align=align)) for align in ("off", "auto"))
    peers = [mef_ssim(house, merge_mertens(house, *weights)) for weights in ((), (1, 1, 1))]
    print(f"MEF-SSIM {ours:.4f}, MergeMertens {max(peers):.4f}")
    assert ours >= max(peers)


def test_mef_ssim_is_one_for_a_copy_and_low_for_one_exposure():
    dark, middle, bright = bracket(room())
    assert mef_ssim([middle, middle], middle) == pytest.approx(1, abs=1e-4)
    assert mef_ssim([dark, middle, bright], bright) < 0.85


def test_shadows_and_highlights_both_keep_their_detail():
    sources = bracket(room())
    fuser = fusion("exposure")
    fused = fuser.push([from_array(source) for source in sources]).planes[0]
    assert fused[:, :80].std() > 0.8 * sources[2][:, :80].std()
    assert fused[:, 120:].std() > 0.8 * sources[0][:, 120:].std()
    assert fuser.winners()[15, [5, 45]].tolist() == [2, 0]


def test_the_order_of_the_sources_does_not_matter():
    sources = bracket(room())
    forward, backward = (streamfuse.fuse(order, **EXPOSURE).astype(int) for order in (sources, sources[::-1]))
    assert np.abs(forward - backward).max() <= 1


@pytest.mark.full
@pytest.mark.parametrize("subsampling", [(2, 2), (1, 2), (1, 1)])
def test_yuv_gives_the_picture_of_rgb(subsampling):
    house = [picture[:499, :751] for picture in pictures("exposure/house", read_rgb)]
    colour = replace(VIDEO, subsampling=subsampling)
    fused = fusion("exposure").push([convert(from_array(picture), colour) for picture in house])
    assert tool("judge").psnr(to_array(fused), streamfuse.fuse(house, **EXPOSURE)) > 34


@pytest.mark.full
def test_video_is_steadier_than_its_stills():
    random = np.random.default_rng(0)
    fuser = streamfuse.Fuser(**EXPOSURE)
    wall = np.tile(np.geomspace(0.01, 3, 200), (120, 1))
    frames = [bracket(wall, random) for _ in range(30)]
    video = [fuser.push(sources) for sources in frames][10:]
    stills = [streamfuse.fuse(sources, **EXPOSURE) for sources in frames[10:]]
    flicker = [tool("judge").flicker(fused, [stills[0]] * 20) for fused in (video, stills, [f[1] for f in frames[10:]])]
    assert flicker[0] < flicker[1]
    assert flicker[0] < flicker[2]


@pytest.mark.full
def test_a_moving_light_leaves_no_trail():
    fuser = streamfuse.Fuser(**EXPOSURE)
    for shift in range(0, 100, 20):
        sources = bracket(np.roll(room(), shift, 1))
        assert tool("judge").psnr(fuser.push(sources), streamfuse.fuse(sources, **EXPOSURE)) > 42


def test_brightness_chooses_the_exposure():
    sources = bracket(texture((60, 80), 0.1, 0.01))
    dim, bright = (streamfuse.fuse(sources, set={"brightness": aim}, **EXPOSURE).mean() for aim in (0.3, 0.8))
    assert bright > dim + 60


def test_the_mode_leaves_exposures_unmatched_for_another_method():
    sources = bracket(room())
    assert np.array_equal(streamfuse.fuse(sources, method="average", **EXPOSURE), np.rint(np.mean(sources, 0)))
