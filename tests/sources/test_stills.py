"""Stills keep their pixels, depth, colour profile and EXIF data."""

import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms, ImageOps

from streamfuse.media.convert import to_array
from streamfuse.sources import read_still

from ..support.jobs import fuse_files
from ..support.media import decode, psnr

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def photograph_tags(orientation=1):
    exif = Image.Exif()
    exif[ExifTags.Base.Make], exif[ExifTags.Base.Orientation] = "Lensworks", orientation
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: "2020:01:02 03:04:05"}
    exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    return exif.tobytes()


@pytest.mark.parametrize("source", [".jpg", ".png", ".tif", ".webp"])
@pytest.mark.parametrize("output", [".jpg", ".png", ".tif", ".webp"])
def test_profile_and_exif_are_kept(tmp_path, pan, source, output):
    path = tmp_path / f"in{source}"
    Image.fromarray(pan[0]).save(path, icc_profile=PROFILE, exif=photograph_tags(orientation=6))
    with Image.open(fuse_files([path, path], tmp_path / f"out{output}")) as fused:
        exif = fused.getexif()
        assert fused.info["icc_profile"] == PROFILE
        assert exif[ExifTags.Base.Make] == "Lensworks"
        assert exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] == "2020:01:02 03:04:05"
        assert exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitudeRef] == "N"
        assert exif.get(ExifTags.Base.Orientation, 1) == 1
        assert psnr(fused, np.rot90(pan[0], -1)) > 33


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_exif_orientation(tmp_path, pan, orientation, suffix):
    path = tmp_path / f"in{suffix}"
    Image.fromarray(pan[0]).save(path, exif=photograph_tags(orientation))
    assert np.array_equal(to_array(read_still(path)), ImageOps.exif_transpose(Image.open(path)))


@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize("source", [".png", ".tif", ".pnm"])
@pytest.mark.parametrize("output", [".png", ".tif"])
def test_sixteen_bits_are_kept(tmp_path, channels, source, output):
    picture = np.random.default_rng(0).integers(0, 65536, (31, 45, *channels), np.uint16)
    cv2.imwrite(str(tmp_path / f"in{source}"), picture)
    fuse_files([tmp_path / f"in{source}"] * 2, tmp_path / f"out{output}")
    assert np.array_equal(cv2.imread(str(tmp_path / f"out{output}"), cv2.IMREAD_UNCHANGED), picture)
    assert decode(tmp_path / f"out{output}", "rgb48le").shape == (1, 31, 45, 3)


def test_sixteen_bit_colour_pages(tmp_path):
    pages = list(np.random.default_rng(0).integers(0, 65536, (3, 20, 30, 3), np.uint16))
    cv2.imwritemulti(str(tmp_path / "pages.tif"), pages)
    fuse_files([tmp_path / "pages.tif"] * 2, tmp_path / "out", method="average")
    fused = [cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in sorted((tmp_path / "out").iterdir())]
    assert np.array_equal(fused, pages)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [("P", ".png"), ("P", ".gif"), ("RGBA", ".png"), ("LA", ".png"), ("1", ".png"), ("CMYK", ".jpg"), ("P", ".bmp")],
)
def test_other_picture_modes(tmp_path, pan, mode, suffix):
    Image.fromarray(pan[0]).convert(mode).save(tmp_path / f"in{suffix}")
    fused = Image.open(fuse_files([tmp_path / f"in{suffix}"] * 2, tmp_path / "out.png"))
    assert np.array_equal(fused.convert("RGB"), Image.open(tmp_path / f"in{suffix}").convert("RGB"))


def test_a_phones_second_view_is_not_a_frame(tmp_path, pan):
    Image.fromarray(pan[0]).save(tmp_path / "in.jpg", "MPO", save_all=True, append_images=[Image.new("RGB", (8, 8))])
    fuse_files([tmp_path / "in.jpg"] * 2, tmp_path / "out")
    assert len(list((tmp_path / "out").iterdir())) == 1


@pytest.mark.parametrize("depth", [2, 6])
@pytest.mark.parametrize("named_by", ["folder", "wildcard", "pages"])
def test_one_name_for_a_stack(tmp_path, depth, named_by):
    sharp = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (120, 360), np.uint8), (0, 0), 0.7)
    layer = np.arange(360) * depth // 360
    slices = [
        Image.fromarray(np.where(layer == index, sharp, cv2.GaussianBlur(sharp, (0, 0), 2))) for index in range(depth)
    ]
    (tmp_path / "stack").mkdir()
    for index, picture in enumerate(slices):
        picture.copy().save(tmp_path / "stack" / f"{index + 8}.png")
    slices[0].save(tmp_path / "pages.tif", save_all=True, append_images=slices[1:])
    name = {"folder": "stack", "wildcard": "stack/*.png", "pages": "pages.tif"}[named_by]
    fuse_files([tmp_path / name], tmp_path / "out.png", depth_map=tmp_path / "depth.png")
    assert psnr(Image.open(tmp_path / "out.png"), sharp) > psnr(slices[0], sharp) + 7
    winners = np.rint(np.array(Image.open(tmp_path / "depth.png")) / 65535 * (depth - 1))
    assert (winners == layer).mean() > 0.85
