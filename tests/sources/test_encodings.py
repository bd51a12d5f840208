"""A clip fused with any other ordinary encoding of itself comes out as itself, whichever comes first."""

import shutil

import numpy as np
import pytest
from PIL import Image

from ..support.jobs import fuse_files
from ..support.media import decode, ffmpeg, frame_times, psnr

H264 = "-c:v libx264 -crf 8"
ENCODINGS = {
    "copy.mkv": "-c copy",
    "copy.ts": "-c copy",
    "copy.flv": "-c copy",
    "copy.mov": "-c copy",
    "bare.h264": "-c copy",
    "late.mkv": "-c copy -output_ts_offset 7.3",
    "late.mp4": "-c copy -output_ts_offset 7.3",
    "fragments.mp4": "-c copy -movflags frag_keyframe+empty_moov",
    "reordered.avi": f"{H264} -bf 3",
    "xvid.avi": "-c:v mpeg4 -q:v 1 -bf 2",
    "mjpeg.avi": "-c:v mjpeg -q:v 1",
    "bottom-up.avi": "-c:v rawvideo -pix_fmt bgr24",
    "packed.avi": "-c:v rawvideo -pix_fmt yuyv422",
    "nv12.nut": "-c:v rawvideo -pix_fmt nv12",
    "windows.wmv": "-c:v wmv2 -q:v 1",
    "dvd.mpg": "-c:v mpeg2video -q:v 1 -bf 2",
    "plain.y4m": "",
    "vp9.webm": "-c:v libvpx-vp9 -crf 4 -b:v 0 -deadline realtime",
    "hevc.mp4": "-c:v libx265 -crf 6 -preset ultrafast -x265-params log-level=none",
    "prores.mov": "-c:v prores_ks -profile:v 3",
    "ten-bit.mkv": f"{H264} -pix_fmt yuv422p10le",
    "full-range.mp4": f"{H264} -vf scale=out_range=pc -color_range pc",
    "bt709.mp4": f"{H264} -vf scale=in_color_matrix=bt601:out_color_matrix=bt709 -colorspace bt709",
    "rgb.mkv": "-c:v ffv1 -pix_fmt bgr0",
    "deep-rgb.mkv": "-c:v ffv1 -pix_fmt gbrp16le",
    "alpha.mov": "-c:v png -pix_fmt rgba",
    "yuva.mkv": "-c:v ffv1 -pix_fmt yuva420p",
    "animated.png": "-f apng",
    "anamorphic.mp4": f"{H264} -vf scale=192:96,setsar=2/3",
    "anamorphic.mkv": f"{H264} -vf scale=96:96,setsar=4/3",
    "marked-interlaced.ts": f"{H264} -vf setfield=tff -flags +ildct+ilme",
    "tags.avi": "-c:v ffv1 -metadata title=caf\udce9",
    "a b é 100%d: c.mp4": "-c copy",
}


def assert_comes_out_as_itself(clip, encoding, folder):
    truth = decode(clip)
    for name, sources in {"first": [encoding, clip], "second": [clip, encoding]}.items():
        output = fuse_files(sources, folder / f"{name}.mkv", codec="ffv1")
        fused = decode(output)
        assert fused.shape == truth.shape, name
        assert min(map(psnr, fused, truth)) >= 35, name
        assert frame_times(output) == pytest.approx(np.arange(len(truth)) / 25, abs=0.002), name


@pytest.mark.full
@pytest.mark.parametrize("name", ENCODINGS)
def test_encoding(clip, tmp_path, name):
    ffmpeg("-i", clip, "-sws_flags", "bicubic+accurate_rnd+full_chroma_int", *ENCODINGS[name].split(), tmp_path / name)
    assert_comes_out_as_itself(clip, tmp_path / name, tmp_path)


@pytest.mark.full
@pytest.mark.parametrize(("stored", "angle"), [("transpose=1", 90), ("hflip,vflip", 180), ("transpose=2", 270)])
def test_phone_rotation(clip, tmp_path, stored, angle):
    ffmpeg("-i", clip, "-vf", stored, *H264.split(), tmp_path / "stored.mp4")
    ffmpeg("-i", tmp_path / "stored.mp4", "-c", "copy", "-metadata:s:v", f"rotate={angle}", tmp_path / "phone.mp4")
    assert_comes_out_as_itself(clip, tmp_path / "phone.mp4", tmp_path)


@pytest.mark.full
def test_cover_art_is_not_the_video(clip, tmp_path):
    Image.new("RGB", (32, 32)).save(tmp_path / "cover.jpg")
    streams = ["-map", 0, "-map", 1, "-c", "copy", "-disposition:v:0", "attached_pic"]
    ffmpeg("-i", tmp_path / "cover.jpg", "-i", clip, *streams, tmp_path / "covered.mp4")
    assert_comes_out_as_itself(clip, tmp_path / "covered.mp4", tmp_path)


@pytest.mark.parametrize("suffix", [".png", ".JPG", ".tif", ".bmp", ".ppm"])
def test_folder_in_natural_order_with_strays(clip, tmp_path, suffix):
    folder = tmp_path / "frames [1] 100%"
    folder.mkdir()
    for number, frame in enumerate(decode(clip), 1):
        Image.fromarray(frame).save(folder / f"{number}{suffix}", quality=98) if suffix == ".JPG" else Image.fromarray(
            frame
        ).save(folder / f"{number}{suffix}")
    for stray in ("Thumbs.db", ".DS_Store", f"._1{suffix}", "notes.txt"):
        (folder / stray).write_bytes(b"stray")
    assert_comes_out_as_itself(clip, folder, tmp_path)
    (tmp_path / "again").mkdir()
    assert_comes_out_as_itself(clip, folder / f"*{suffix}", tmp_path / "again")


def test_multi_page_tiff(clip, tmp_path):
    first, *rest = map(Image.fromarray, decode(clip))
    first.save(tmp_path / "pages.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    assert_comes_out_as_itself(clip, tmp_path / "pages.tif", tmp_path)


def test_wrong_extension(clip, tmp_path):
    assert_comes_out_as_itself(clip, shutil.copy(clip, tmp_path / "clip.avi"), tmp_path)


@pytest.mark.full
def test_interlaced_motion_is_not_combed(tmp_path):
    moving_bar = "color=black:128x96:r=50:d=1[a];color=white:24x96:r=50[b];[a][b]overlay=x=2*n:shortest=1"
    fields = ["-vf", "interlace=lowpass=0", "-flags", "+ildct+ilme", *H264.split()]
    ffmpeg("-f", "lavfi", "-i", moving_bar, *fields, tmp_path / "fields.ts")
    fused = decode(fuse_files([tmp_path / "fields.ts"] * 2, tmp_path / "out.mkv", codec="ffv1"), "gray")

    def combing(frames):
        return np.abs(np.diff(frames.astype(int), axis=1)).mean()

    assert len(fused) == 25
    assert combing(fused) < combing(decode(tmp_path / "fields.ts", "gray")) / 10
