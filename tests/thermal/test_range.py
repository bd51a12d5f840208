import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.context import Context
from streamfuse.frame import GREY, Colour, Frame
from streamfuse.settings.fusion import FusionSettings
from streamfuse.thermal.range import RangeMapper
from streamfuse.thermal.values import ValueReader
from tests.support import pictures
from tests.support.thermal import VIDEO, levels, texture

from .files import centikelvin, scene

SCENE = texture((120, 160), 29_000, 250)  # spans about 2% of 16 bits


def mapper(**settings):
    """A function from counts to a picture, and its context."""
    context = Context(settings=FusionSettings.checked(settings), presence=(1.0, 1.0))
    infrared = RangeMapper(1, context)

    def shown(counts, bits=16, grey=GREY, time=0.0):
        colour = Colour(model="grey", bits=bits)
        return infrared.picture(Frame((levels(counts, colour.dtype),), colour, time), grey).planes[0].astype(float)

    return shown, context


def test_counts_that_span_two_percent_fill_the_grey_scale():
    picture = mapper()[0](SCENE)
    assert len(np.unique(picture)) > 200
    assert np.corrcoef(picture.ravel(), SCENE.ravel())[0, 1] > 0.995


def test_a_border_without_counts_does_not_flatten_the_picture():
    assert mapper()[0](np.pad(SCENE, 10))[10:-10, 10:-10].std() > 35


@pytest.mark.parametrize("black_hot", [False, True])
@pytest.mark.parametrize("columns", [8, 60, 100])
def test_the_background_does_not_jump_when_a_hot_object_enters_or_leaves(columns, black_hot):
    shown, _ = mapper(black_hot=black_hot)
    hot = SCENE.copy()
    hot[:, :columns] += -12_000 if black_hot else 12_000
    frames = [shown(counts) for counts in [SCENE] * 3 + [hot] * 30 + [SCENE] * 10]
    assert np.abs(np.diff([frame[:, 110:].mean() for frame in frames])).max() < 1
    assert frames[3][:, :columns].min() == 255


def test_a_fire_that_stays_does_not_black_out_the_rest():
    shown, _ = mapper()
    hot = SCENE.copy()
    hot[:, :10] = 60_000
    shown(SCENE)
    for _ in range(1000):
        picture = shown(hot)
    assert picture[:, 10:].std() > 15


def test_the_range_follows_a_slow_drift_and_starts_afresh_after_a_jump():
    shown, _ = mapper()
    first = shown(SCENE)
    for step in range(400):
        drifted = shown(SCENE + min(step, 200) * 2)
    assert np.abs(drifted - first).max() <= 2
    assert np.abs(shown(SCENE + 5000) - first).max() <= 1


@pytest.mark.parametrize("live", [False, True])
def test_a_recording_that_skips_ahead_starts_afresh_and_a_camera_does_not(live):
    shown, context = mapper()
    context.live = live
    before = [shown(SCENE, time=frame / 30) for frame in range(3)][-1]
    assert (np.abs(shown(SCENE + 300, time=60.0) - before).max() > 1) == live


def test_the_range_is_frozen_while_the_source_is_lost():
    shown, context = mapper()
    before = shown(SCENE)
    context.presence = (1.0, 0.0)
    for _ in range(50):
        shown(SCENE + 300)
    context.presence = (1.0, 0.1)
    assert np.array_equal(shown(SCENE), before)


def test_a_blank_wall_is_not_stretched_into_noise():
    assert mapper()[0](texture((120, 160), 8000, 1)).std() < 6
    assert np.ptp(mapper()[0](np.zeros((1, 1)))) == 0


@pytest.mark.parametrize(("bits", "step"), [(8, 1), (10, 64), (14, 4), (16, 1)])
def test_a_fixed_range_is_in_the_counts_of_the_source(bits, step):
    counts = np.array([[50, 100, 120, 200, 250]]) * step
    assert mapper(thermal_range="100:200")[0](counts, bits).tolist() == [[0, 0, 51, 255, 255]]
    assert mapper(thermal_range="100:200", black_hot=True)[0](counts, bits).tolist() == [[255, 255, 204, 0, 0]]
    assert mapper(thermal_range="100:200")[0](counts, bits, VIDEO.grey()).tolist() == [[16, 16, 60, 235, 235]]


def test_a_fixed_range_above_all_counts_is_refused():
    with pytest.raises(streamfuse.InputError, match="source 2 has 8 bits and counts only to 255"):
        mapper(thermal_range="7000:9000")[0](np.zeros((4, 4)), 8)


@pytest.mark.parametrize(("bits", "spread"), [(10, 5), (16, 35)])
def test_a_finished_picture_that_is_stored_deep_is_not_stretched(bits, spread):
    picture = levels(texture((120, 160), 120, spread))
    assert np.array_equal(mapper()[0](picture * 257.0, bits), picture)


@pytest.mark.full
def test_real_counts_give_a_steady_picture_with_contrast():
    fuser = streamfuse.Fuser(mode="thermal", align="off")
    sequence = pictures("thermal16/fieldscale_seq", lambda path: cv2.imread(str(path), cv2.IMREAD_UNCHANGED))
    fused = [fuser.push([np.full(counts.shape, 100, np.uint8), counts]) for counts in sequence]
    assert min(frame.std() for frame in fused) > 30
    assert np.abs(np.diff([frame.mean() for frame in fused])).max() < 1.5


def fused(heat, **settings):
    visible = levels(texture(heat.shape, 90, 20))
    return streamfuse.fuse([visible, heat], mode="thermal", align="off", threads=1, **settings)


def test_degrees_fuse_like_centikelvin_whatever_is_missing():
    celsius = scene((120, 160)) - 30
    holed = celsius.astype(np.float32)
    holed[:2] = np.nan
    holed[50:53, 20:23] = -9999
    border = np.pad(centikelvin(celsius)[1:-1, 1:-1], 1)
    for other in celsius, celsius + 273.15, holed, border, np.rint(10 * celsius).astype(np.int16):
        assert cv2.PSNR(fused(other), fused(centikelvin(celsius))) > 40


@pytest.mark.parametrize("ends", ["-20C:40C", ("-4F", "104 °F"), "253.15K,313.15k"])
def test_a_fixed_range_takes_degrees(ends):
    context = Context(settings=FusionSettings.checked({"thermal_range": ends}), presence=(1.0, 1.0))
    frame = ValueReader("celsius").frame(np.array([[-30, -20, 4, 40, 50.0]]), "")
    assert RangeMapper(1, context).picture(frame, GREY).planes[0].tolist() == [[0, 0, 102, 255, 255]]
    assert context.status["temperature"] == [{"source": 2, "unit": "celsius", "min": -30, "max": 50, "mean": 8.8}]
    assert FusionSettings.model_validate_json(context.settings.model_dump_json()) == context.settings


def test_bare_numbers_are_those_that_the_source_stores():
    celsius = scene((120, 160))
    assert np.array_equal(fused(celsius, thermal_range="20:30"), fused(celsius, thermal_range="20C:30C"))


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ("0C:40C", "in degrees, but source 2 has no temperatures"),
        ("40C:0C", "must rise"),
        ("0C:4000", "two temperatures such as"),
        ("-20:40", "degrees need their unit"),
        ("-300C:0C", "absolute zero"),
    ],
)
def test_wrong_ranges_in_degrees(ends, message):
    with pytest.raises(streamfuse.InputError, match=message):
        fused(levels(SCENE, np.uint16), thermal_range=ends)


def test_burnt_in_text_is_erased_from_video_but_a_hot_thing_that_stands_still_is_not():
    clean = texture((240, 320), 60, 4)
    clean[100:160, 10:20] = clean[100:160, 90:102] = 400  # pipes
    for lamp in range(4):
        cv2.circle(clean, (100 + 14 * lamp, 220), 3, 600, -1)
    clean = levels(cv2.GaussianBlur(clean, (0, 0), 1.5))
    shown, _ = mapper()
    for second in range(12):
        marked = cv2.putText(
            clean.copy(), f"CAM 1 12:00:0{second % 10}", (8, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.6, 255, 2
        )
        marked[50:200, 300:310] = np.linspace(255, 60, 150)[:, None]
        picture = shown(marked, bits=8)
    assert np.abs(picture - clean).max() < 30
    assert np.array_equal(shown(clean, bits=8), clean)
