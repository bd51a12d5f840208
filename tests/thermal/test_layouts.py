import logging

import numpy as np
import pytest

from streamfuse import InputError
from tests.support.thermal import levels, texture

from . import files
from .files import celsius_of, centikelvin, lepton, read, saved, scene, tc001, write_video

ROOM = scene((192, 256))
BLANK = np.full((384, 256), 0x8000, "<u2").view(np.uint8).reshape(384, 256, 2)


@pytest.mark.parametrize(("codec", "stored", "name"), [("ffv1", "yuv422p", "a.mkv"), ("rawvideo", "yuyv422", "a.avi")])
@pytest.mark.parametrize("celsius", [ROOM, ROOM - 50, ROOM * 0 + 21])
def test_a_recorded_tc001_gives_its_temperatures_and_says_so_once(tmp_path, caplog, codec, stored, name, celsius):
    caplog.set_level(logging.INFO)
    frames = read(write_video(tmp_path / name, [[tc001(celsius)] * 3], "yuyv422", codec, stored))
    assert np.abs([frame.thermogram.celsius - celsius for frame in frames]).max() < 0.01
    assert caplog.text.count("TC001") == 1


def test_the_blank_frames_of_a_starting_tc001_have_no_temperatures(tmp_path):
    frames = read(write_video(tmp_path / "a.mkv", [[BLANK, BLANK, tc001(ROOM)]], "yuyv422", stored="yuv422p"))
    assert [(frame.shape, bool(frame.thermogram.summary)) for frame in frames] == [
        ((192, 256), measured) for measured in (False, False, True)
    ]


def test_a_tc001_recoded_to_420_gives_its_preview_and_no_degrees(tmp_path):
    [frame] = read(write_video(tmp_path / "a.mkv", [[tc001(ROOM)]], "yuyv422", stored="yuv420p"))
    assert frame.thermogram is None
    assert np.array_equal(frame.planes[0], tc001(ROOM)[:192, :, 0])


@pytest.mark.parametrize("shape", [(384, 256), (122, 160), (514, 640), (258, 320)])
@pytest.mark.parametrize("kind", ["colour", "grey", "black", "fog over a lawn", "letterbox"])
def test_an_ordinary_video_of_the_same_size_is_left_alone(tmp_path, shape, kind):
    picture = np.dstack([levels(texture(shape, 120, 30, seed if kind == "colour" else 0)) for seed in range(3)])
    if kind == "fog over a lawn":
        picture[shape[0] // 2 :] = picture[shape[0] // 2 :] * (0.3, 0.9, 0.15)
    picture[: {"black": None, "letterbox": 2}.get(kind, 0)] = 0
    [frame] = read(write_video(tmp_path / "a.mkv", [[picture]], "rgb24", stored="yuv422p"))
    assert (frame.shape, frame.thermogram) == (shape, None)


@pytest.mark.parametrize("shape", [(122, 160), (63, 80), (514, 640), (384, 256)])
def test_ordinary_16_bit_pictures_of_those_sizes_are_left_alone(tmp_path, shape):
    assert read(saved(tmp_path / "a.png", centikelvin(scene(shape))))[0].shape == shape


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("shape", [(120, 160), (60, 80)])
@pytest.mark.parametrize("fine", [0, 1])
def test_lepton_telemetry_says_what_the_values_are(tmp_path, shape, header, fine):
    counts = np.rint((scene(shape) + 273.15) * (100 if fine else 10)).astype(np.uint16)
    path = saved(tmp_path / "a.png", lepton(counts, fine=fine, header=header))
    assert np.abs(celsius_of(path) - scene(shape)).max() < 0.051


def test_a_lepton_has_only_counts_unless_telemetry_or_the_user_says_more(tmp_path):
    counts = centikelvin(scene((120, 160)))
    [frame] = read(saved(tmp_path / "a.png", lepton(counts, tlinear=0)))
    assert np.array_equal(frame.planes[0], counts)
    assert frame.thermogram.scale is None
    path = saved(tmp_path / "b.png", counts)
    assert read(path)[0].thermogram is None
    assert np.abs(celsius_of(f"{path}#unit=centikelvin") - scene((120, 160))).max() < 0.01


def test_a_leptons_own_emissivity_is_not_applied_twice(tmp_path):
    path = saved(tmp_path / "a.png", lepton(centikelvin(scene((120, 160))), emissivity=0.75))
    assert np.abs(celsius_of(f"{path}#emissivity=0.75") - celsius_of(path)).max() < 0.01
    assert celsius_of(f"{path}#emissivity=1").max() < celsius_of(path).max() - 3


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("shape", [(512, 640), (256, 320)])
def test_boson_telemetry_is_dropped_at_either_end(tmp_path, shape, header):
    counts = files.counts_of(scene(shape))
    rows = np.zeros((2, shape[1]), np.uint16)
    rows[0, :90] = np.random.default_rng(0).integers(0, 65_536, 90)
    [frame] = read(saved(tmp_path / "a.png", np.vstack([rows, counts] if header else [counts, rows])))
    assert np.array_equal(frame.planes[0], counts)
    assert frame.thermogram.scale is None


def test_the_option_overrules_what_is_recognised(tmp_path):
    path = saved(tmp_path / "a.png", lepton(centikelvin(scene((120, 160)))))
    assert read(f"{path}#layout=none")[0].shape == (122, 160)
    with pytest.raises(InputError, match=r"'boson' needs frames of 640x512.* is 160x122 16-bit grey"):
        read(f"{path}#layout=boson")
    oven = write_video(tmp_path / "a.mkv", [[tc001(ROOM + 300)]], "yuyv422", stored="yuv422p")
    assert np.abs(celsius_of(f"{oven}#layout=tc001") - ROOM - 300).max() < 0.01


def test_a_pixel_stuck_at_full_scale_is_not_the_maximum_but_a_fire_is(tmp_path):
    counts = centikelvin(scene((120, 160)))
    counts[100, 20] = 65_535
    assert np.nanmax(celsius_of(saved(tmp_path / "a.png", lepton(counts)))) < 50
    counts[99:102, 19:22] = 65_535
    assert np.nanmax(celsius_of(saved(tmp_path / "a.png", lepton(counts)))) > 380
