"""Colour bars come out within 2 levels from any mix of ranges, matrices, depths and layouts."""

import numpy as np
import pytest

from ..support.jobs import fuse_files
from ..support.media import bar_error, bars, decode, encode, streams

FORMS = {
    "601": "-pix_fmt yuv420p -colorspace smpte170m -color_range tv",
    "untagged": "-pix_fmt yuv420p",
    "709": "-vf scale=out_color_matrix=bt709 -pix_fmt yuv420p -colorspace bt709 -color_range tv",
    "709-full": "-vf scale=out_color_matrix=bt709:out_range=pc -pix_fmt yuv422p -colorspace bt709 -color_range pc",
    "10-bit": "-vf scale=out_color_matrix=bt709 -pix_fmt yuv422p10le -colorspace bt709",
    "2020": "-vf scale=out_color_matrix=bt2020 -pix_fmt yuv444p12le -colorspace bt2020nc",
    "alpha": "-pix_fmt bgra",
    "palette": "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse -c:v png",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bars")
    return {
        name: encode(folder / f"{name}.mkv", [bars()] * 2, "-c:v", "ffv1", *how.split()) for name, how in FORMS.items()
    }


@pytest.mark.full
@pytest.mark.parametrize("first", FORMS)
def test_bars_of_every_kind_in_one_job(files, tmp_path, first):
    sources = [files[first], *files.values()]
    # The mean shows a misread of any source, where focus fusion might not choose that one.
    for method in ("average", "focus"):
        output = fuse_files(sources, tmp_path / f"{method}.mkv", codec="ffv1", method=method, match_exposure=False)
        assert bar_error(decode(output)[0]) <= 2
    assert {"color_space", "color_range"} <= set(streams(output)[0])


@pytest.mark.full
@pytest.mark.parametrize("first", FORMS)
def test_default_mp4_is_tagged_and_true(files, tmp_path, first):
    output = fuse_files([files[first]] * 2, tmp_path / "out.mp4", crf=1)
    video = streams(output)[0]
    assert (video["codec_name"], video["pix_fmt"], video["color_range"]) == ("h264", "yuv420p", "tv")
    assert "color_space" in video
    assert bar_error(decode(output)[0]) <= 2


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "codec", "pixel_format"),
    [("out.mkv", "ffv1", "yuv422p10le"), ("out.mkv", None, "yuv422p10le"), ("out.mov", "prores_ks", "yuv422p10le")],
)
def test_depth_is_kept_where_the_format_holds_it(files, tmp_path, name, codec, pixel_format):
    output = fuse_files([files["10-bit"], files["601"]], tmp_path / name, codec=codec)
    assert streams(output)[0]["pix_fmt"] == pixel_format


@pytest.mark.parametrize("form", ["gray", "gray10le", "gray16le"])
def test_grey_beside_colour(tmp_path, form):
    ramp = np.repeat(np.tile(np.arange(256, dtype=np.uint8), (32, 1))[..., None], 3, axis=2)
    grey = encode(tmp_path / "grey.mkv", [ramp] * 2, "-c:v", "ffv1", "-pix_fmt", form)
    colour = encode(tmp_path / "colour.mkv", [ramp] * 2, "-c:v", "ffv1", "-pix_fmt", "yuv420p")
    for number, sources in enumerate([(grey, colour), (colour, grey)]):
        for name, settings in {f"{number}.mkv": {"codec": "ffv1"}, f"{number}.mp4": {"crf": 1}}.items():
            fused = decode(fuse_files(sources, tmp_path / name, method="average", match_exposure=False, **settings))
            assert np.abs(fused[0].astype(int) - ramp).max() <= 2


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 5), (33, 47)])
@pytest.mark.parametrize("mode", ["focus", "thermal", "exposure", "medical"])
@pytest.mark.parametrize("level", [0, 120])
def test_odd_tiny_and_black_frames(tmp_path, shape, mode, level):
    source = encode(
        tmp_path / "in.nut", np.full((3, *shape, 3), level, np.uint8), "-c:v", "rawvideo", "-pix_fmt", "yuv420p"
    )
    fuse_files([source] * 2, tmp_path / "out.mkv", mode=mode, codec="ffv1")
    fuse_files([source] * 2, tmp_path / "out.mp4", mode=mode)
    assert decode(tmp_path / "out.mkv").shape == (3, *shape, 3)
    padded = decode(tmp_path / "out.mp4")
    assert padded.shape == (3, shape[0] + shape[0] % 2, shape[1] + shape[1] % 2, 3)
    assert np.abs(padded.astype(int) - level).max() <= 3
