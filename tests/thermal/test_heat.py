import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.frame import GREY, RGB, Colour
from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.thermal.heat import packed
from streamfuse.thermal.palettes import versions
from streamfuse.thermal.values import ValueReader
from streamfuse_kernels import heat as kernels
from tests.support.thermal import VIDEO, fusion, levels, texture

from .files import scene

CELSIUS = scene((60, 80))
PLAIN = np.full((240, 320, 3), 90, np.uint8)
IRON = versions("iron")[0].astype(int)


def painted(visible=PLAIN, heat=CELSIUS, **settings):
    return streamfuse.fuse([visible, heat], **{"mode": "thermal", "look": "heat", "align": "off"} | settings)


@pytest.mark.parametrize("dtype", [np.uint8, pytest.param(np.uint16, marks=pytest.mark.full)])
@pytest.mark.parametrize(("shape", "reach"), [((9, 70), 1), ((20, 131), 3), ((2, 3), 2), ((1, 1), 1), ((4, 5), 3)])
def test_the_kernels_against_plain_numpy(dtype, shape, reach):
    random = np.random.default_rng(0)
    peak = np.iinfo(dtype).max
    heat, luma = random.integers(0, peak + 1, (2, *shape), dtype)
    tables = random.integers(0, peak + 1, (3, 256), dtype)
    index = heat // ((peak + 1) // 256)
    gain, noise, limit, black, white = terms = np.array([0.6, peak / 50, peak / 4, peak // 10, peak - 20], np.float32)
    padded = np.pad(luma.astype(float), reach, "edge")
    around = sum(np.roll(padded, step, axis)[reach:-reach, reach:-reach] for step in (reach, -reach) for axis in (0, 1))
    detail = luma - around / 4
    edges = np.clip(gain * np.sign(detail) * np.maximum(np.abs(detail) - noise, 0), -limit, limit)
    for count in 3, 1:
        planes = tuple(np.empty(shape, dtype) for _ in range(count))
        kernels.paint_with_edges(heat, packed(tables[:count]), luma, reach, terms, planes, 0, len(heat))
        assert np.abs(planes - np.clip(tables[:count, index] + edges, black, white)).max() < 0.52
    [out] = planes

    u, v = np.empty((2, *index[::2, ::2].shape), dtype)
    kernels.paint_chroma(heat, tables[1:], 2, 2, u, v, 0, len(u))
    assert np.array_equal([u, v], tables[1:, index[::2, ::2]])

    cover = random.integers(0, 256, shape, np.uint8)
    mixed = luma + cover / 255 * (out.astype(float) - luma)
    kernels.show_through(luma, cover, out, 0, len(out))
    assert np.abs(out - mixed).max() < 0.52


@pytest.mark.parametrize(
    "colour", [RGB, VIDEO, GREY, pytest.param(Colour(model="rgb", bits=16), marks=pytest.mark.full)]
)
@pytest.mark.parametrize("palette", ["iron", "jet"])
def test_a_temperature_has_its_palettes_colour_whatever_the_visible_format(colour, palette):
    steps = np.repeat([[0.0, 10, 20, 30, 40]], 60, axis=0).repeat(16, axis=1)
    frames = [convert(from_array(PLAIN), colour), ValueReader("celsius").frame(steps, "")]
    fused = fusion("thermal", look="heat", palette=palette, thermal_range="0C:40C").push(frames)
    shown = to_array(convert(fused, RGB))[120, 32::64].astype(int)
    assert np.abs(shown - versions(palette)[0][[0, 64, 128, 191, 255]]).max() <= 5
    assert fused.thermogram.summary.in_unit() == {"min": 0, "max": 40, "mean": 20}


def test_edges_are_drawn_but_neither_brightness_nor_noise():
    visible = levels(texture((240, 320), 40, 1))
    visible[:, 160:] += 150
    change = np.abs(painted(np.dstack([visible] * 3)).astype(int) - painted()).max(axis=(0, 2))
    assert change[159:161].min() > 40
    assert np.delete(change, [159, 160]).max() <= 2


def test_the_hottest_pixel_does_not_clip():
    spot = np.full((60, 80), 20.5)
    spot[20:23, 20:23] = 60
    spot[40:43, 60:63] = 100
    shown = painted(PLAIN[:60, :80], spot).astype(int)
    assert np.abs(shown[[21, 41], [21, 61]] - IRON[[127, 255]]).max() <= 3


def test_the_marker_stands_on_the_hottest_spot_and_the_legend_at_the_edge():
    plain = painted()
    rows, columns = np.nonzero((painted(marker=True) != plain).any(axis=2))
    hottest = 4 * np.array(np.unravel_index(CELSIUS.argmax(), CELSIUS.shape)) + 1.5
    assert np.abs(np.array([rows.min(), columns.min()]) + 10 - hottest).max() <= 1  # its arms are 10 long
    with_legend = painted(legend=True)
    assert np.nonzero((with_legend != plain).any(axis=2))[1].min() > 260
    assert np.abs(with_legend[[62, 177], 310].astype(int) - IRON[[250, 5]]).max() < 25


def test_labels_are_in_degrees_only_where_there_are_any(monkeypatch):
    from streamfuse.thermal import heat

    texts = []
    label = heat._label
    monkeypatch.setattr(heat, "_label", lambda text, *rest: texts.append(text) or label(text, *rest))
    painted(marker=True, legend=True, thermal_range="32F:212F")
    painted(heat=levels(100 * CELSIUS, np.uint16), marker=True, legend=True)
    assert texts == [f"{CELSIUS.max() * 1.8 + 32:.1f} °F", "212.0 °F", "32.0 °F", "hot", "cold"]


@pytest.mark.parametrize("shape", [(1, 1), (7, 9), (33, 21)])
def test_tiny_frames_take_a_legend_and_a_marker(shape):
    visible = convert(from_array(cv2.resize(PLAIN, shape[::-1])), VIDEO)
    frames = [visible, ValueReader().frame(CELSIUS, "")]
    assert fusion("thermal", look="heat", legend=True, marker=True).push(frames).shape == shape


def test_a_lost_camera_gives_the_visible_picture_and_no_temperatures():
    fuser = fusion("thermal", look="heat", legend=True)
    frames = [from_array(PLAIN), ValueReader().frame(CELSIUS, "")]
    assert fuser.push(frames).thermogram
    assert fuser.context.status["temperature"]
    lost = fuser.push([frames[0], None])
    assert np.array_equal(to_array(lost), PLAIN)
    assert (lost.thermogram, fuser.context.status["temperature"]) == (None, [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mode": "focus"}, "is for the mode 'thermal'"),
        ({"method": "average"}, "runs no fusion method"),
        ({"look": "natural", "legend": True}, "'legend' is for the look 'heat'"),
        ({"palette": "plaid"}, "'palette' should be 'iron'"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(settings, message):
    with pytest.raises(streamfuse.InputError, match=message):
        painted(**settings)


def test_python_takes_and_gives_float_pictures():
    picture = texture((48, 64), 0.5, 0.1).astype(np.float32)
    fused = streamfuse.fuse([picture, picture], method="average", align="off", match_exposure=False)
    assert fused.dtype == np.float32
    assert np.abs(fused - picture).max() < 1e-3
