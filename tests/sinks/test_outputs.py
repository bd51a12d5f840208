"""Codecs, containers, and what happens to files that exist."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from streamfuse import InputError, RunError
from streamfuse.pipeline.offline.runner import run_job
from streamfuse.settings.job import JobSettings

from ..support import program
from ..support.jobs import fuse_files
from ..support.media import decode, encode, frame_times, psnr, streams


@pytest.mark.parametrize(
    ("name", "codec", "written"),
    [
        *((f"out{suffix}", None, "h264") for suffix in (".mp4", ".MP4", ".mov", ".mkv", ".ts", ".flv", ".avi", ".nut")),
        ("out.webm", None, "vp9"),
        ("out.mp4", "h264", "h264"),
        ("out.mp4", "libx265", "hevc"),
        ("out.mp4", "libsvtav1", "av1"),
        ("out.mp4", "mpeg4", "mpeg4"),
        ("out.ts", "mpeg2video", "mpeg2video"),
        ("out.avi", "mjpeg", "mjpeg"),
        ("out.mov", "png", "png"),
        ("out.webm", "libvpx", "vp8"),
        ("a b é 100%d: c.mkv", "ffv1", "ffv1"),
    ],
)
def test_extension_and_codec(clip, tmp_path, capfd, name, codec, written):
    output = fuse_files([clip, clip], tmp_path / name, codec=codec)
    assert not capfd.readouterr().err
    assert streams(output)[0]["codec_name"] == written
    assert psnr(decode(output), decode(clip)) > 32
    assert os.listdir(tmp_path) == [name]


def test_ffv1_is_lossless(clip, tmp_path):
    assert (decode(fuse_files([clip, clip], tmp_path / "out.mkv", codec="ffv1")) == decode(clip)).all()


def test_ntsc_rate_is_exact(tmp_path, pan):
    source = encode(tmp_path / "in.mkv", pan, rate="30000/1001")
    output = fuse_files([source, source], tmp_path / "out.mp4")
    assert streams(output)[0]["avg_frame_rate"] == "30000/1001"
    assert frame_times(output)[-1] == pytest.approx(19 * 1001 / 30000, abs=1e-5)


@pytest.mark.full
def test_default_mp4_plays_in_a_browser(tmp_path, pan):
    source = encode(tmp_path / "in.mkv", pan[:, :95, :127], "-c:v", "ffv1", "-pix_fmt", "yuv444p10le")
    fuse_files([source, source], tmp_path / "out.mp4")
    (tmp_path / "page.html").write_text("<video src=out.mp4 muted autoplay></video>")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_function("document.querySelector('video').ended", timeout=60_000)
        assert page.evaluate("document.querySelector('video').videoWidth") == 128


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("out.mp4", {"codec": "nonesuch"}, "'nonesuch' is not a video encoder.*libx264, libx265"),
        ("out.mp4", {"codec": "aac"}, "not a video encoder"),
        ("out.webm", {"codec": "libx264"}, "does not fit in webm: choose from libsvtav1, libvpx-vp9"),
        ("out.ts", {"codec": "ffv1"}, "does not fit"),
        ("out.mp4", {"preset": "veryfats"}, "did you mean 'veryfast'"),
        ("out.mp4", {"crf": 60}, "up to 51"),
        ("out.xyz", {}, r"'\.xyz' is none of \.mp4"),
        ("nowhere/out.mp4", {}, "folder does not exist"),
    ],
)
def test_refused_before_any_work(clip, tmp_path, name, settings, message):
    with pytest.raises(InputError, match=message):
        run_job(JobSettings(sources=[clip, clip], output=tmp_path / name, **settings), progress=pytest.fail)
    assert not os.listdir(tmp_path)


@pytest.mark.full
@pytest.mark.skipif(os.path.exists("/dev/nvidiactl"), reason="this machine may have the hardware")
def test_hardware_encoder_without_its_hardware(clip, tmp_path):
    with pytest.raises(InputError, match="h264_nvenc"):
        fuse_files([clip, clip], tmp_path / "out.mp4", codec="h264_nvenc")
    assert not os.listdir(tmp_path)


def test_existing_output_needs_overwrite(clip, tmp_path):
    (tmp_path / "out.mp4").write_bytes(b"older")
    with pytest.raises(InputError, match="exists"):
        fuse_files([clip, clip], tmp_path / "out.mp4")
    assert (tmp_path / "out.mp4").read_bytes() == b"older"
    assert len(decode(fuse_files([clip, clip], tmp_path / "out.mp4", overwrite=True))) == 20


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_a_source_is_never_overwritten(clip, tmp_path, link):
    source = output = shutil.copy(clip, tmp_path / "in.mp4")
    if link:
        link(source, output := tmp_path / "alias.mp4")
    with pytest.raises(InputError, match="also a source"):
        fuse_files([clip, source], output, overwrite=True)


def test_failed_job_leaves_the_older_output_whole(clip, tmp_path):
    (tmp_path / "out.mp4").write_bytes(b"older")

    def fail_midway(frames):
        if frames[0].time > 0.4:
            raise RunError("It broke.")
        return frames[0]

    with pytest.raises(RunError, match="It broke"):
        run_job(
            JobSettings(sources=clip, output=[tmp_path / "out.mp4", tmp_path / "frames"], overwrite=True), fail_midway
        )
    assert os.listdir(tmp_path) == ["out.mp4"]
    assert (tmp_path / "out.mp4").read_bytes() == b"older"


def test_frame_folder_replaces_only_its_own_frames(clip, tmp_path):
    folder = fuse_files([clip, clip], tmp_path / "frames")
    assert len(os.listdir(folder)) == 20
    with pytest.raises(InputError, match="exists"):
        fuse_files([clip, clip], folder)
    with pytest.raises(InputError, match="also a source"):
        fuse_files([folder, clip], folder, overwrite=True)
    fuse_files([clip, clip], folder, overwrite=True, duration=0.08)
    assert sorted(os.listdir(folder)) == ["000001.png", "000002.png"]
    (folder / "holiday.png").write_bytes(b"precious")
    with pytest.raises(InputError, match=r"holiday\.png"):
        fuse_files([clip, clip], folder, overwrite=True)
