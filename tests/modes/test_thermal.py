from dataclasses import replace

import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.frame import RGB, Colour
from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.pipeline.fusion import Fusion
from streamfuse.settings.fusion import FusionSettings
from streamfuse_kernels.visible_infrared.colour import fade_chroma
from tests.support.thermal import VIDEO, fusion, levels, texture, with_target

THERMAL = {"mode": "thermal", "align": "off"}
GREEN = levels(texture((240, 320))[..., None] + [-20, 15, -20])
TRAFFIC_LIGHTS = (240, 40, 30), (255, 160, 20), (40, 220, 170)


@pytest.mark.parametrize("method", ["thermal", "average"])
def test_colour_comes_from_the_visible_source_with_any_method(method):
    false_colour = levels(with_target(150)[..., None] * [1.2, 1, 0.5])
    fused = streamfuse.fuse([GREEN, false_colour], method=method, **THERMAL).astype(int)
    unclipped = fused.max(2) < 255
    assert np.array_equal(np.diff(fused)[unclipped], np.diff(GREEN.astype(int))[unclipped])
    assert fused[120, 160].mean() > fused[120, 60].mean() + 50


def hazy_street(colour=RGB, light=1.0):
    """The yellow haze of street lamps with a red, an amber and a green light, and a rich infrared picture."""
    visible = np.full((240, 320, 3), (115, 105, 55), np.uint8)
    for left, lamp in zip((40, 80, 120), TRAFFIC_LIGHTS, strict=True):
        visible[20:40, left : left + 20] = lamp
    infrared = levels(cv2.resize(texture((60, 80), 110, 35), (320, 240)))
    return [convert(from_array(levels(visible * light)), colour), from_array(infrared)]


def chroma_of(frame):
    return np.dstack(convert(frame, Colour(model="yuv")).planes[1:]) - 128.0


@pytest.mark.full
@pytest.mark.parametrize("colour", [RGB, VIDEO, replace(RGB, bits=16), replace(VIDEO, bits=10)])
def test_by_night_the_tint_of_the_lamps_fades_and_traffic_lights_keep_their_colour(colour):
    frames = hazy_street(colour)
    before = chroma_of(frames[0])
    after = chroma_of(fusion("thermal").push(frames))
    assert np.median(after[60:], (0, 1)) == pytest.approx(0.15 * before[100, 100], abs=1.5)
    # As complex numbers, a ratio is that of the saturations at the angle between the hues. A new luma may clip both.
    kept = (after[30, [50, 90, 130]] @ (1, 1j)) / (before[30, [50, 90, 130]] @ (1, 1j))
    assert abs(kept).min() > 0.7
    assert abs(np.angle(kept, deg=True)).max() < 12


@pytest.mark.full
@pytest.mark.parametrize("colour", [RGB, VIDEO])
def test_the_colour_stays_by_day_and_without_balance_or_an_infrared_source(colour):
    night = hazy_street(colour)
    day = hazy_street(colour, light=2.0)
    fuser = fusion("thermal")
    fuser.push(night)
    lost = [fuser.push([night[0], None]) for _ in range(2)][-1]
    unbalanced = fusion("thermal", set={"balance": 0}).push(night)
    for frames, fused in (day, fusion("thermal").push(day)), (night, lost), (night, unbalanced):
        assert np.median(abs(chroma_of(fused) - chroma_of(frames[0])).max(2)) <= 1


@pytest.mark.full
def test_the_colour_fades_smoothly_at_dusk():
    fuser = fusion("thermal")
    frames = [hazy_street(VIDEO, light) for light in np.linspace(2, 1, 50)]
    blues = [np.median(fuser.push(pair).planes[1]) for pair in frames + frames[-1:] * 550]
    assert np.abs(np.diff(blues)).max() <= 2
    assert blues[-1] == pytest.approx(128, abs=6)


@pytest.mark.full
def test_headlights_that_light_a_dark_night_for_a_second_do_not_take_its_colour():
    fuser = fusion("thermal")
    fuser.push(hazy_street(VIDEO, 0.1))
    lit = hazy_street(VIDEO, 0.25)
    for _ in range(30):
        fused = fuser.push(lit)
    assert np.median(fused.planes[1]) == pytest.approx(np.median(lit[0].planes[1]), abs=1)


@pytest.mark.full
def test_a_live_stream_compiles_the_fading_by_day_and_keeps_its_colour(monkeypatch):
    fadings = []

    def recorded(chroma, fading, *others):
        fadings.append(fading)
        fade_chroma(chroma, fading, *others)

    monkeypatch.setattr("streamfuse.modes.thermal.fade_chroma", recorded)
    day = hazy_street(VIDEO, light=2.0)
    fuser = Fusion(FusionSettings.checked(THERMAL | {"threads": 1}), live=True)
    for _ in range(3):
        assert np.array_equal(fuser.push(day).planes[1:], day[0].planes[1:])
    assert fadings == [0]


def test_yuv_chroma_is_shared_and_luma_stays_in_video_levels():
    lit = GREEN + 60
    lit[20:40, 20:40] = 255
    visible = convert(from_array(lit), VIDEO)
    fused = fusion("thermal").push([visible, from_array(with_target(150))])
    assert fused.colour == VIDEO
    assert fused.planes[1] is visible.planes[1]
    assert fused.planes[2] is visible.planes[2]
    assert fused.planes[0].min() >= 16
    assert fused.planes[0].max() == 235
    assert fused.planes[0][60:].max() == 223  # 242 in full range: a target that is not white does not burn out


@pytest.mark.parametrize("colour", [RGB, VIDEO])
def test_without_its_infrared_source_the_output_is_the_visible_picture(colour):
    visible = convert(from_array(GREEN), colour)
    fuser = fusion("thermal", highlight=True, black_hot=True)
    fuser.push([visible, from_array(255 - with_target(150))])
    for _ in range(2):
        fused = fuser.push([visible, None])
    assert np.array_equal(fused.planes[0], visible.planes[0])
    assert np.array_equal(fused.planes[2], visible.planes[2])


def test_black_hot_gives_the_picture_of_white_hot():
    turned = streamfuse.fuse([GREEN, 255 - with_target(150)], black_hot=True, **THERMAL)
    assert np.array_equal(turned, streamfuse.fuse([GREEN, with_target(150)], **THERMAL))


@pytest.mark.parametrize("colour", [RGB, VIDEO])
def test_the_highlight_tints_the_target_alone(colour):
    frames = [convert(from_array(GREEN), colour), from_array(with_target(150))]
    plain, tinted = (to_array(fusion("thermal", highlight=on).push(frames)) for on in (False, True))
    red, green, blue = tinted[120, 160].astype(int)
    assert red > green + 30 > blue + 60
    assert np.array_equal(tinted[:, :140], plain[:, :140])


def test_the_highlight_finds_no_target_in_an_even_scene():
    pair = [GREEN, levels(texture((240, 320), 120, 6, seed=1))]
    assert np.array_equal(streamfuse.fuse(pair, highlight=True, **THERMAL), streamfuse.fuse(pair, **THERMAL))


def test_the_highlight_stays_inside_the_infrared_view():
    fuser = fusion("thermal", highlight=True)
    frames = [from_array(GREEN), from_array(with_target(150))]
    fuser.push(frames)
    fuser.context.place = lambda source, plane: plane * (np.arange(320) < 160).astype(np.uint8)
    fuser.context.placement += 1
    red, green, _ = (plane[120].astype(int) for plane in fuser.push(frames).planes)
    assert red[155] > green[155]
    assert red[165] < green[165]


def test_the_highlight_warns_once_that_grey_cannot_show_it(caplog):
    fuser = streamfuse.Fuser(highlight=True, **THERMAL)
    for _ in range(3):
        assert fuser.push([GREEN[..., 0], with_target(150)]).ndim == 2
    assert caplog.text.count("highlight cannot show") == 1


@pytest.mark.parametrize("mode", ["thermal", "medical", "exposure"])
@pytest.mark.parametrize("size", [(1, 1), (3, 2), (161, 119)])
@pytest.mark.parametrize("colours", [(True, False), (False, True)])
def test_sources_of_other_sizes_and_channels_give_the_size_of_the_first(mode, size, colours):
    first, second = (
        cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB) if coloured else grey
        for grey, coloured in zip((cv2.resize(GREEN[..., 0], size), with_target(150)), colours, strict=True)
    )
    fused = streamfuse.fuse([first, second], mode=mode)
    assert fused.shape[:2] == first.shape[:2]
    assert 40 < fused.mean() < 130


def test_without_its_visible_source_the_output_is_the_infrared_picture():
    infrared = from_array(with_target(150))
    fuser = fusion("thermal")
    fuser.push([from_array(GREEN), infrared])
    assert np.array_equal(fuser.push([None, infrared]).planes, infrared.planes * 3)


def test_a_target_fades_with_its_source():
    frames = [from_array(GREEN[..., 0]), from_array(with_target(150))]
    fuser = fusion("thermal")
    shown = [fuser.push(frames, [1, share]).planes[0][100:140, 155:165].mean() for share in np.linspace(1, 0, 21)]
    assert np.abs(np.diff(shown)).max() < 20
    assert shown[-1] == GREEN[100:140, 155:165, 0].mean()
