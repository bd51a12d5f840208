"""A recording that is fused in parts comes out like the whole one."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from ..support import data
from ..support.jobs import fuse_files, run_batch
from ..support.media import decode, encode, ffmpeg, frame_times, psnr, streams


def split_and_whole(folder, sources, name, split, **settings):
    (folder / "jobs.csv").write_text(f"sources,output\n{'|'.join(map(str, sources))},{name}\n")
    [job] = run_batch(folder / "jobs.csv", folder / "out", settings, split=split).values()
    assert job.status == "done", job.error
    parts = folder / "out" / name
    whole = fuse_files(sources, folder / name, **settings)
    assert np.array_equal(frame_times(parts), frame_times(whole), equal_nan=True)
    return parts, whole


def worst_psnr(first, second):
    return min(psnr(*pair) for pair in zip(decode(first), decode(second), strict=True))


def audio(path):
    return ffmpeg("-i", path, "-vn", "-c", "copy", "-f", "framecrc", "-")


@pytest.mark.full
@pytest.mark.parametrize("settings", [{}, {"denoise": True}, {"mode": "exposure"}, {"offset": {2: 0.3}}], ids=str)
def test_lossless(tmp_path, long_pair, settings):
    parts, whole = split_and_whole(tmp_path, long_pair, "a.mkv", 5, codec="ffv1", **settings)
    assert worst_psnr(parts, whole) >= 45
    assert audio(parts) == audio(whole)


@pytest.mark.full
def test_thermal(tmp_path):
    sources = [data(f"video/m3svd_0111_1716/{name}.mp4") for name in ("visible", "infrared")]
    for source in sources:
        ffmpeg("-stream_loop", 2, "-i", source, "-t", 12, "-s", "320x240", tmp_path / source.name)
    small = [tmp_path / source.name for source in sources]
    assert worst_psnr(*split_and_whole(tmp_path, small, "a.mkv", 4, codec="ffv1", mode="thermal")) >= 45


@pytest.mark.full
def test_a_rig_that_needs_registration(tmp_path):
    video = decode(data("video/m3svd_0111_1716/visible.mp4"))[:, 100:340, 100:420]
    video = np.concatenate([video, video[::-1]] * 3)[:300]
    turn = cv2.getRotationMatrix2D((160, 120), 1.0, 1.02)
    turned = [cv2.warpAffine(frame, turn, (320, 240), flags=cv2.INTER_CUBIC, borderMode=1) for frame in video]
    sources = [
        encode(tmp_path / "a.mp4", [cv2.blur(frame, (3, 3)) for frame in video]),
        encode(tmp_path / "b.mp4", turned),
    ]
    assert worst_psnr(*split_and_whole(tmp_path, sources, "a.mkv", 4, codec="ffv1")) >= 45


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", None), ("a.ts", None), ("a.avi", None), ("a.webm", None), ("a.mp4", "libx265")]
)
def test_lossy_parts_play_as_one(tmp_path, long_pair, capfd, name, codec):
    parts, whole = split_and_whole(tmp_path, long_pair, name, 1, codec=codec, duration=3)
    assert worst_psnr(parts, whole) >= 30
    assert streams(parts)[0].get("duration") == streams(whole)[0].get("duration")
    assert "rror" not in capfd.readouterr().err


@pytest.mark.full
def test_uneven_and_spliced_times(tmp_path, long_pair):
    uneven = ["-vf", "select='lt(mod(n,50),23)+not(mod(n,7))'", "-fps_mode", "vfr", "-an", "-c:v", "libx264"]
    ffmpeg("-i", long_pair[0], *uneven, "-t", 8, tmp_path / "half.ts")
    (spliced := tmp_path / "spliced.ts").write_bytes((tmp_path / "half.ts").read_bytes() * 2)
    assert worst_psnr(*split_and_whole(tmp_path, [spliced, spliced], "a.mp4", 2.5)) >= 30


def test_a_short_clip_without_audio(tmp_path, clip):
    assert worst_psnr(*split_and_whole(tmp_path, [clip, clip], "a.mkv", 0.3, codec="ffv1")) >= 45


def test_what_cannot_be_split_runs_whole(tmp_path, clip):
    (tmp_path / "jobs.csv").write_text(f"sources,output\n{clip}|{clip},frames\n")
    [job] = run_batch(tmp_path / "jobs.csv", tmp_path / "out", split=0.2).values()
    assert "not split" in job.warnings[0]
    assert len(list(Path(job.outputs[0]).iterdir())) == 20
