import io
import pickle
import struct
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from streamfuse import InputError
from streamfuse.media.convert import to_array
from streamfuse.registration.homography import project
from streamfuse.sources import open_recording, open_recordings, read_still
from streamfuse.thermal.formats.fff import _jpeg_ls
from tests.support.jobs import fuse_files
from tests.support.media import decode

from . import files
from .files import celsius_of, fff, flir_celsius, flir_jpeg, read, saved

SCENE = files.scene()
COUNTS = files.counts_of(SCENE)
PHOTO = np.kron(np.random.default_rng(0).integers(40, 215, (3, 4, 3), np.uint8), np.ones((32, 32, 1), np.uint8))


def expected(**changes):
    return np.vectorize(lambda raw: flir_celsius(raw, **changes))(COUNTS)


@pytest.mark.parametrize("coding", ["plain", "png", "unswapped png", "jpeg-ls"])
@pytest.mark.parametrize(("order", "inner"), ["><", "<<", ">>"])
def test_flir_counts_and_temperatures_in_every_coding_and_byte_order(tmp_path, coding, order, inner):
    container = fff(COUNTS, coding=coding, order=order, inner=inner)
    for path in saved(tmp_path / "a.fff", container), saved(tmp_path / "a.jpg", flir_jpeg(container)):
        [frame] = read(path)
        assert np.array_equal(frame.planes[0], COUNTS)
        assert np.abs(frame.thermogram.celsius - expected()).max() < 0.005


def test_jpeg_ls_of_14_bits_keeps_its_counts(tmp_path):
    # The encoder at hand writes only 16 bits, so this is a picture of one pixel, bit by bit.
    header = b"\xff\xd8\xff\xf7" + struct.pack(">HBHHBBBB", 11, 14, 1, 1, 1, 1, 0x11, 0)
    scan = b"\xff\xda" + struct.pack(">HBBBBBB", 8, 1, 1, 0, 0, 0, 0) + bytes([0b01000010, 0b01000000]) + b"\xff\xd9"
    [[count]] = imagecodecs.jpegls_decode(header + scan)
    assert count
    assert _jpeg_ls(header + scan, (1, 1)).tolist() == [[count]]


def test_round_floats_are_degrees_and_a_blank_first_frame_settles_nothing(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([np.zeros((24, 32)), np.where(SCENE > 30, 37.0, 20.0)]))
    assert read(tmp_path / "a.npy")[1].thermogram.summary.in_unit()["max"] == 37


def test_the_window_and_the_air_matter(tmp_path):
    assert np.abs(expected() - expected(transmission=1)).max() > 2
    bare = saved(tmp_path / "a.fff", fff(COUNTS, transmission=1.0, distance=0.0, humidity=65.0))
    assert np.abs(celsius_of(bare) - expected(transmission=1, distance=0)).max() < 0.005


def test_emissivity_distance_and_reflection_replace_those_of_a_flir_file(tmp_path):
    path = saved(tmp_path / "a.fff", fff(COUNTS))
    measured = celsius_of(f"{path}#emissivity=0.6#distance=80#reflected=-4F")
    assert np.abs(measured - expected(emissivity=0.6, distance=80, reflected=253.15)).max() < 0.005


def test_emissivity_corrects_finished_temperatures_by_plancks_law(tmp_path):
    np.save(tmp_path / "a.npy", SCENE)

    def radiance(celsius):
        return 1 / (np.exp(1438.8 / (celsius + 273.15)) - 1)

    true = celsius_of(tmp_path / "a.npy#emissivity=0.7#reflected=5").astype(float)
    assert np.allclose(0.7 * radiance(true) + 0.3 * radiance(5), radiance(SCENE), rtol=2e-4)


def test_a_sequence_has_its_own_times_and_survives_padding_and_a_magic_among_its_pixels(tmp_path):
    tricky = COUNTS.copy()
    tricky[5, :32] = np.frombuffer(fff(COUNTS)[:64], "<u2")
    frames = [fff(tricky + 0, time=0), fff(COUNTS + 1, time=0.5) + bytes(77), fff(COUNTS + 2, time=1.0)]
    path = saved(tmp_path / "a.seq", b"".join(frames))
    recording = open_recording(path, "thermal")
    assert (recording.count, recording.rate, recording.timed) == (3, 2, True)
    assert [(frame.time, frame.planes[0][0, 0] - COUNTS[0, 0]) for frame in read(path)] == [(0, 0), (0.5, 1), (1, 2)]
    assert next(recording.frames(0.6)).time == 0.5


def test_a_csq_without_rising_times_plays_at_the_cameras_rate(tmp_path):
    path = saved(tmp_path / "a.csq", fff(COUNTS, coding="jpeg-ls") * 3)
    assert [frame.time for frame in read(path)] == pytest.approx([0, 1 / 30, 2 / 30])
    sources = [saved(tmp_path / "visible.png", PHOTO), path]
    assert len(decode(fuse_files(sources, tmp_path / "out.mp4", mode="thermal", align="off"))) == 3


def test_a_cut_sequence_gives_its_whole_frames_and_a_warning(tmp_path, caplog):
    assert len(read(saved(tmp_path / "a.seq", (fff(COUNTS) * 3)[:-100]))) == 2
    assert "its 2 whole frames are used" in caplog.text


def test_a_sequence_ten_times_as_long_takes_no_more_memory(tmp_path):
    def peak(frames):
        path = saved(tmp_path / "a.seq", b"".join(fff(COUNTS, time=index / 30) for index in range(frames)))
        tracemalloc.start()
        assert sum(1 for _ in open_recording(path, "thermal").frames()) == frames
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(400) < peak(40) + 4 * COUNTS.nbytes


@pytest.mark.parametrize("png", [False, True])
def test_a_flir_jpeg_is_a_picture_a_photograph_or_heat_as_needed(tmp_path, png):
    path = saved(tmp_path / "a.jpg", flir_jpeg(fff(COUNTS, photo=PHOTO, png_photo=png)))
    assert read_still(path).shape == read(f"{path}#layout=none")[0].shape == (48, 64)
    assert read_still(f"{path}#track=1").shape == COUNTS.shape
    for photo in read_still(path, "visible"), read_still(f"{path}#track=2"):
        assert np.abs(to_array(photo).astype(int) - PHOTO).mean() < 3


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("options", ["", "#rotate=90#flip=vertical"])
def test_the_tags_place_the_heat_in_the_photograph_however_both_are_turned(tmp_path, orientation, options):
    photo = np.zeros((96, 128, 3), np.uint8)
    photo[44:46, 88:90] = 255  # 2 pixels to one of the heat, whose centre is at (63.5 + 10, 47.5 - 6)
    counts = COUNTS.copy()
    counts[13, 23] = 30_000
    exif = Image.Exif()
    exif[0x0112] = orientation
    path = saved(tmp_path / "a.jpg", flir_jpeg(fff(counts, photo=photo, pip=(2.0, 10, -6)), exif=exif))
    visible, heat = (next(each.frames()) for each in open_recordings([f"{path}{options}"], "thermal"))
    lamp = np.argwhere(visible.planes[0] > 128).mean(axis=0)[::-1]
    hottest = np.argwhere(heat.planes[0] == 30_000)[0][::-1]
    assert np.abs(project(heat.thermogram.homography, lamp[None])[0] - hottest).max() < 0.01


def test_the_tags_say_nothing_about_another_photograph(tmp_path):
    path = saved(tmp_path / "a.jpg", flir_jpeg(fff(COUNTS, photo=PHOTO, pip=(2.0, 10, -6))))
    heat = open_recordings([str(saved(tmp_path / "b.png", PHOTO)), str(path)], "thermal")[1]
    assert next(heat.frames()).thermogram.homography is None


def test_a_file_without_a_photograph_does_not_fuse_alone(tmp_path):
    with pytest.raises(InputError, match="does not hold both a photograph and heat"):
        open_recordings([str(saved(tmp_path / "a.jpg", flir_jpeg(fff(COUNTS))))], "thermal")


def test_dji_gives_counts_and_never_degrees(tmp_path):
    counts = files.counts_of(files.scene((512, 640)))
    path = saved(tmp_path / "DJI_0001_T.JPG", files.dji_jpeg(counts))
    [frame] = read(path)
    assert np.array_equal(frame.planes[0], counts)
    assert frame.thermogram.summary is None
    with pytest.raises(InputError, match="'emissivity' needs temperatures"):
        read(f"{path}#emissivity=0.9")


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"flag": 1, "per_kelvin": 10},
        {"magic": b"\xba\xab", "per_kelvin": 10},
        {"magic": b"\x04\xa0", "per_kelvin": 10, "zero": 273.2},
    ],
)
def test_each_model_of_irg(tmp_path, model):
    path = saved(tmp_path / "a.irg", files.irg(SCENE, photo=PHOTO, **model))
    assert np.abs(celsius_of(path) - SCENE).max() < 0.051
    assert read_still(path, "visible").shape == PHOTO.shape[:2]


@pytest.mark.parametrize(
    ("values", "options", "written"),
    [
        (SCENE.astype("f4"), "", {}),
        (SCENE.astype(">f8"), "", {"byteorder": ">", "bigtiff": True}),
        (SCENE.astype("f4"), "", {"compression": "lzw", "predictor": True, "tile": (16, 16)}),
        (SCENE + 273.15, "", {"compression": "zstd"}),
        (SCENE * 1.8 + 32, "#unit=fahrenheit", {}),
        (np.rint(SCENE * 100).astype("i2"), "#unit=centicelsius", {}),
        (files.centikelvin(SCENE).astype("i4"), "#unit=centikelvin", {}),
        (files.centikelvin(SCENE), "#unit=centikelvin", {}),
        (np.rint(1000 * (SCENE + 273.15)).astype("u4"), "#unit=millikelvin", {}),
    ],
)
def test_tiff_and_npy_of_every_number_type(tmp_path, values, options, written):
    tifffile.imwrite(tmp_path / "a.tif", values, **written)
    np.save(tmp_path / "a.npy", np.asfortranarray(values))
    for name in "a.tif", "a.npy":
        assert np.abs(celsius_of(f"{tmp_path / name}{options}") - SCENE).max() < 0.011


@pytest.mark.parametrize("celsius", [SCENE - 70, SCENE * 30 - 520])
def test_a_winter_night_and_a_furnace_keep_their_degrees(tmp_path, celsius):
    tifffile.imwrite(tmp_path / "a.tif", celsius)
    assert np.abs(celsius_of(tmp_path / "a.tif") - celsius).max() < 0.026


@pytest.mark.parametrize("values", [COUNTS, COUNTS.astype("i4"), COUNTS.astype("f4"), COUNTS + 0.5, SCENE / 50])
def test_counts_and_pictures_are_not_taken_for_degrees(tmp_path, values):
    tifffile.imwrite(tmp_path / "a.tif", values)
    [frame] = read(tmp_path / "a.tif")
    assert not (frame.thermogram and frame.thermogram.scale)
    assert np.corrcoef(frame.planes[0].ravel(), SCENE.ravel())[0, 1] > 0.999


@pytest.mark.parametrize(("mark", "tag"), [(np.nan, "nan"), (np.inf, None), (-9999, None), (-3.4e38, None), (0, "0")])
def test_missing_pixels_count_for_nothing(tmp_path, mark, tag):
    values = SCENE.astype("f4")
    values[:, :5] = mark
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, tag)] if tag else [])
    thermogram = read(tmp_path / "a.tif")[0].thermogram
    assert np.isnan(thermogram.celsius[:, :5]).all()
    assert thermogram.summary.in_unit()["min"] == pytest.approx(SCENE[:, 5:].min(), abs=0.011)


@pytest.mark.parametrize("planar", [False, True])
def test_a_second_band_is_alpha(tmp_path, planar):
    bands = np.stack([SCENE, 255 * (SCENE > 20)], axis=0 if planar else -1).astype("f4")
    config = "separate" if planar else "contig"
    tifffile.imwrite(tmp_path / "a.tif", bands, photometric="minisblack", planarconfig=config, extrasamples=[2])
    assert np.array_equal(np.isnan(celsius_of(tmp_path / "a.tif")), SCENE <= 20)


def test_pages_frames_and_folders_keep_the_unit_of_their_first(tmp_path):
    stack = np.stack([SCENE, SCENE + 200]).astype("f4")  # alone, the second would pass for kelvin
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="minisblack")
    np.save(tmp_path / "a.npy", stack)
    (tmp_path / "folder").mkdir()
    for index, frame in enumerate(stack):
        np.save(tmp_path / "folder" / f"{index}.npy", frame)
    for name in "a.tif", "a.npy", "folder":
        assert np.abs([frame.thermogram.celsius for frame in read(tmp_path / name)] - stack).max() < 0.011


def matrix(delimiter=",", point=".", before=lambda row: "", after="", cell="{:.2f}"):
    rows = (delimiter.join(cell.format(value).replace(".", point) for value in row) for row in SCENE)
    return "".join(f"{before(index)}{row}{after}\n" for index, row in enumerate(rows))


@pytest.mark.parametrize(
    "text",
    [
        matrix(),
        matrix(";", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        matrix("\t", ",").encode("utf-16"),
        matrix(" ", cell="{:.6e}"),
        matrix(", ", after=","),
        matrix(",", ",", cell='"{:.2f}"'),
        "sep=;\n" + matrix(";"),
        "," + ",".join(map(str, range(32))) + "\n" + matrix(before=lambda row: f"{row},"),
        "File:,C:\\a, b.jpg\n\n" + matrix(before=lambda row: "," if row else "Frame 1,"),
        ("Wall, north side; 2024\nUnit;°C\n\n" + matrix(";", ",") + "\nEmissivity;0,95\n").encode("cp1252"),
        matrix(cell="{:.2f} °C"),
    ],
    ids=range(11),
)
def test_csv_as_programs_and_spreadsheets_save_it(tmp_path, text):
    assert np.abs(celsius_of(saved(tmp_path / "a.csv", text)) - SCENE).max() < 0.011


def test_a_csv_may_name_its_unit_and_lack_a_reading(tmp_path):
    measured = celsius_of(saved(tmp_path / "a.csv", "Temperatures (°F)\n32.0,50.0,68.0\n212.0,,14.0\n"))
    assert np.allclose(measured, [[0, 10, 20], [100, np.nan, -10]], atol=0.01, equal_nan=True)
    measured = celsius_of(saved(tmp_path / "a.csv", "# by day\n#DIV/0!,2.5,3.5\n4.5,5.5,6.5\n"))
    assert np.allclose(measured, [[np.nan, 2.5, 3.5], [4.5, 5.5, 6.5]], atol=0.01, equal_nan=True)


def npy(array):
    stored = io.BytesIO()
    np.save(stored, array, allow_pickle=True)
    return stored.getvalue()


def tiff(array, **options):
    stored = io.BytesIO()
    tifffile.imwrite(stored, array, **options)
    return stored.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.is2", b"PK\3\4", "a Fluke IS2 picture, which streamfuse does not read"),
        ("a.ravi", b"RIFF", "an Optris RAVI recording"),
        ("a.seq", b"AFF\0" + bytes(99), "older AFF format"),
        ("a.seq", b"\xed\xfe\0\0Norpix seq", "Norpix StreamPix"),
        ("a.npz", b"PK\3\4", "NumPy archive"),
        ("a.npy", npy(np.array([{}])), "pickled Python objects"),
        ("a.npy", pickle.dumps(SCENE), "NumPy header is damaged"),
        ("a.npy", npy(SCENE.ravel()), r"shape \(768,\)"),
        ("a.npy", npy(SCENE.astype(complex)), "complex128"),
        ("a.tif", tiff(SCENE.astype("c8")), "complex"),
        ("a.tif", tiff(np.zeros((4, 4, 5), "f4"), planarconfig="contig", photometric="minisblack"), "5 bands"),
        ("a.csv", "name,age\nAda,36\n", "no matrix of numbers"),
        ("a.csv", matrix()[:-60], "line 24 has 23 cells, where others have 32"),
        ("a.csv", "1.5,2.5,3.5\n1.5,hot,3.5\n1.5,2.5,3.5\n", "line 2 has 'hot' where a number should be"),
        ("a.fff", fff(COUNTS, emissivity=0.0), "calibration is damaged"),
        ("a.irg", struct.pack("<2sHIHHH", b"\xca\xac", 128, 60_000**2, 60_000, 60_000, 0), "past the limit"),
    ],
    ids=range(16),
)
def test_what_cannot_be_read_is_refused_by_its_name(tmp_path, name, data, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path / name, data))
