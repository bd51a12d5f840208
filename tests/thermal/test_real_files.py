"""Files from real cameras. The temperatures are those that flyr, flirpy and infiray-irg give."""

import cv2
import numpy as np
import pytest

from streamfuse.media.convert import to_array
from streamfuse.sources import open_recordings, read_still
from streamfuse.thermal.palettes import FalseColour
from tests.support import data, read_rgb
from tests.support.jobs import fuse_files
from tests.support.thermal import VIDEOS, fusion, video_frames

from .files import celsius_of, read
from .test_range import mapper

pytestmark = pytest.mark.full

MUGS = ["celsius.npy", *(f"celsius_{kind}.tif" for kind in ("f32", "f64", "nan", "nodata")), "kelvin_f32.tif"]


def camera(name):
    return f"{data('cameras')}/{name}"


def fused(*names, **settings):
    recordings = open_recordings([camera(name) for name in names], "thermal")
    return to_array(fusion("thermal", **settings).push([next(each.frames()) for each in recordings]))


@pytest.mark.parametrize(
    ("name", "x", "y", "celsius"),
    [
        ("float/tower_winter_celsius_f32.tif", 90, 90, -7.34),
        *((f"float/mug_{name}", 99, 215, 62.32) for name in MUGS),
        ("float/mug_centik_i32.tif#unit=centikelvin", 99, 215, 62.32),
        ("float/mug_centik_u16.tif#unit=centikelvin", 99, 215, 62.32),
        ("float/mug_decic_i16_winter.tif#unit=decicelsius", 99, 215, 27.3),
        ("lepton/y16_160x122.png", 80, 60, 39.62),
        ("flir/ax8.jpg", 40, 30, 25.42),
        ("flir/mug_flirone.jpg", 99, 215, 62.32),
        ("flir/frame_000000_le.fff", 160, 120, 23.70),
        ("flir/three_frames.seq", 160, 120, 23.70),
        ("flir/infiray_example.irg", 96, 128, 45.23),
    ],
)
def test_temperatures(name, x, y, celsius):
    assert celsius_of(camera(name))[y, x] == pytest.approx(celsius, abs=0.011)


def test_the_pipes_narrow_range():
    summary = read(camera("float/pipe_celsius_f32.tif"))[0].thermogram.summary.in_unit()
    assert (summary["min"], summary["max"]) == (24.36, 25.47)


@pytest.mark.parametrize(
    ("name", "x", "y", "count"),
    [
        ("flir/ax8.jpg", 40, 30, 16_868),
        ("flir/mug_flirone.jpg", 99, 215, 20_042),
        ("flir/three_frames.seq", 160, 120, 18_045),
        ("dji/m2ea_T.JPG", 320, 256, 18_384),
    ],
)
def test_counts(name, x, y, count):
    assert read(camera(name))[0].planes[0][y, x] == count


TWINS = {
    ("float/mug_visible.jpg", "float/mug_centik_u16.tif"): [
        *(f"float/mug_{name}" for name in [*MUGS, "centik_i32.tif", "decic_i16_winter.tif"]),
        "flir/mug_flirone.jpg",
    ],
    ("float/mug_visible.jpg", "flir/mug_raw_u16.png"): ["flir/mug_flirone.jpg"],
    ("float/mug_visible.jpg", "float/mug_24x32_centik.png"): ["float/mug_24x32.csv"],
    ("float/mug_visible.jpg", "palette/whitehot.jpg"): [
        f"palette/{name}.jpg" for name in ("jet", "flir_iron", "flir_rainbowhc")
    ],
    ("float/pipe_visible.jpg", "float/pipe_centik_u16.png"): ["float/pipe_celsius_f32.tif", "flir/ax8.jpg"],
    ("float/tower_visible.jpg", "float/tower_winter_centik_u16.png"): ["float/tower_winter_celsius_f32.tif"],
    ("lepton/visible.jpg", "lepton/y16_160x120.png"): [
        f"lepton/{name}.png" for name in ("y16_160x122", "zero_border_160x120", "dead0_160x120", "stuck_160x120")
    ],
    ("lepton/visible.jpg", "lepton/room_160x120.png"): ["lepton/room_160x122.png"],
    ("lepton/visible.jpg", "lepton/room_80x60.png"): ["lepton/room_80x63.png"],
}


@pytest.mark.parametrize("align", ["off", "auto"])
@pytest.mark.parametrize(("visible", "plain"), TWINS)
def test_each_file_fuses_like_its_plain_twin(visible, plain, align):
    expected = fused(visible, plain, align=align)
    scores = {name: cv2.PSNR(fused(visible, name, align=align), expected) for name in TWINS[visible, plain]}
    print(align, {name: round(score, 1) for name, score in scores.items()})
    assert min(scores.values()) > 33, scores


def hottest(plane):
    return np.array(cv2.minMaxLoc(cv2.blur(plane.astype(np.float32), (15, 15)))[3])


@pytest.mark.parametrize("name", ["jet", "flir_iron", "flir_rainbowhc"])
def test_a_palette_puts_the_hottest_spot_where_white_hot_does(name):
    heat = FalseColour(1).to_grey(read_still(camera(f"palette/{name}.jpg"))).planes[0]
    assert np.abs(hottest(heat) - hottest(read_still(camera("palette/whitehot.jpg")).planes[0])).max() <= 3


@pytest.mark.parametrize("name", ["dji/m2ea_T.JPG", "flir/mug_flirone.jpg", "flir/ax8.jpg"])
def test_the_picture_that_a_camera_shows_comes_back_as_its_own_counts(name):
    counts = read(camera(name))[0].planes[0]
    heat = FalseColour(1).to_grey(read_still(camera(name))).planes[0]
    heat = cv2.resize(heat, counts.shape[::-1], interpolation=cv2.INTER_AREA)
    middle = tuple(slice(side // 5, -side // 5) for side in counts.shape)  # without the logo and the scale
    ranks = [plane[middle].ravel().argsort().argsort() for plane in (heat, counts)]
    assert np.corrcoef(*ranks)[0, 1] > 0.9


def test_burnt_in_text_and_scale_are_no_targets_in_video():
    shown, _ = mapper()
    marked, clean = (cv2.imread(camera(f"palette/{name}.jpg"), 0) for name in ("whitehot_osd", "whitehot"))
    last = [shown(marked, bits=8) for _ in range(8)][-1]
    assert np.abs(last - clean).max() < 20


@pytest.mark.parametrize("name", VIDEOS)
def test_nothing_is_erased_from_real_infrared_video(name):
    shown, _ = mapper()
    for _, frame in zip(range(10), video_frames(name, "infrared"), strict=False):
        stretched = cv2.normalize(frame.planes[0], None, 0, 300, cv2.NORM_MINMAX)
        assert np.array_equal(shown(stretched, bits=8), stretched)


@pytest.mark.parametrize("align", ["off", "auto"])
def test_a_flir_jpeg_fuses_alone_with_the_heat_on_the_mug(tmp_path, align):
    settings = {"mode": "thermal", "look": "heat", "palette": "white-hot", "align": align}
    picture = read_rgb(fuse_files([camera("flir/mug_flirone.jpg")], tmp_path / "out.png", **settings))
    assert picture.shape == (640, 480, 3)
    rows, columns = np.nonzero(cv2.medianBlur(picture[..., 1], 9) > 200)
    assert 160 < columns.min() < columns.max() < 330
    assert 310 < rows.min() < rows.max() < 425


@pytest.mark.parametrize("look", ["natural", "heat"])
def test_the_placement_by_the_tags_is_refined(look):
    frames = [next(each.frames()) for each in open_recordings([camera("flir/mug_flirone.jpg")], "thermal")]
    shifts = []
    for align in "off", "auto":
        fuser = fusion("thermal", look=look, align=align)
        fuser.push(frames)
        shifts.append(fuser.context.status["align"][0]["right"])
    assert shifts == [14, pytest.approx(30, abs=3)]  # the mug is nearer than the camera was set for


def test_tracks_and_halves_give_every_frame():
    tracks = [read(camera(f"onefile/two_tracks.mkv#track={track}")) for track in (1, 2)]
    halves = [read(camera(f"onefile/side_by_side.mp4#crop={half}")) for half in ("left", "right")]
    for track, half in zip(tracks, halves, strict=True):
        assert len(track) == len(half) > 10
        assert min(cv2.PSNR(one.planes[0], other.planes[0]) for one, other in zip(track, half, strict=True)) > 30
