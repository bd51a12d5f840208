import cv2
import numpy as np
import pytest

from ..support import media, read_rgb
from ..support.command import refusal, streamfuse
from ..support.media import psnr
from ..support.stages import mask_file, noisy, through

HOLE = np.zeros((96, 128), bool)
HOLE[40:46, 30:90] = True


@pytest.fixture
def stamped(tmp_path, pan):
    cv2.imwrite(str(path := tmp_path / "stamped.png"), np.where(HOLE[..., None], np.uint8(255), pan[0, ..., ::-1]))
    return path


def test_restore_a_picture(tmp_path, pan):
    cv2.imwrite(str(tmp_path / "in.png"), noisy(pan[0], 10)[..., ::-1])
    streamfuse("restore", tmp_path / "in.png", "-o", tmp_path / "out.png", "--set", "control=cosine")
    (expected,) = through("restore", [noisy(pan[0], 10)], control="cosine")
    np.testing.assert_array_equal(read_rgb(tmp_path / "out.png"), expected)


def test_restore_and_denoise_a_recording(tmp_path, pan):
    clip = media.encode(tmp_path / "in.mkv", noisy(pan[:6], 10), "-c:v", "ffv1", "-pix_fmt", "yuv444p")
    for name, *arguments in ("restore", clip, "--set", "slope=0"), ("fuse", clip, clip, "--denoise"):
        streamfuse(name, *arguments, "-o", output := tmp_path / f"{name}.mkv", "--codec", "ffv1")
        assert psnr(media.decode(output), pan[:6]) > psnr(media.decode(clip), pan[:6]) + 3


def test_inpaint_a_picture(tmp_path, pan, stamped):
    streamfuse("inpaint", stamped, "--mask", mask_file(tmp_path, HOLE), "-o", tmp_path / "out.png")
    (expected,) = through("inpaint", pan[:1], mask=tmp_path / "mask.png")
    np.testing.assert_array_equal(read_rgb(tmp_path / "out.png"), expected)


def test_inpaint_a_recording(tmp_path, pan):
    frames = np.where(HOLE[..., None], np.uint8(255), pan)
    clip = media.encode(tmp_path / "in.mkv", frames, "-c:v", "ffv1", "-pix_fmt", "yuv420p")
    streamfuse("inpaint", clip, "--mask", mask_file(tmp_path, HOLE), "-o", tmp_path / "out.mkv", "--codec", "ffv1")
    before, after = (media.decode(path, "gray") for path in (clip, tmp_path / "out.mkv"))
    np.testing.assert_array_equal(after[:, ~HOLE], before[:, ~HOLE])
    assert psnr(media.decode(tmp_path / "out.mkv")[:, HOLE], pan[:, HOLE]) > psnr(255, pan[:, HOLE]) + 10


@pytest.mark.full
def test_refusals_name_their_cause_and_lose_nothing(tmp_path, stamped):
    output = tmp_path / "out.png"
    mask = mask_file(tmp_path, HOLE[:50])
    assert "another shape" in refusal("inpaint", stamped, "--mask", mask, "-o", output)
    assert "absent.png" in refusal("inpaint", stamped, "--mask", tmp_path / "absent.png", "-o", output)
    assert "also a source" in refusal("inpaint", stamped, "--mask", mask, "-o", mask, "--overwrite")
    assert "'steps'" in refusal("restore", stamped, "-o", output, "--set", "stepps=3")
    assert "takes files" in refusal("restore", "lavfi:testsrc", "-o", output)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mask.png", "stamped.png"]
