"""Input past a limit is refused at once, under a cap on memory that the input itself would break."""

import resource
import struct
import zlib

import pytest
from PIL import Image

from streamfuse.limits import MAX_STACK, MAX_STREAMS

from .support.command import refusal
from .support.media import ffmpeg

SIDE = 60_000


def capped(*arguments, **options):
    return refusal(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)), **options)


def huge_png(path):
    Image.new("RGB", (8, 8)).save(path)
    content = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", SIDE, SIDE) + content[24:29]
    path.write_bytes(content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:])


def huge_video(path):
    ffmpeg("-f", "lavfi", "-i", "color=s=16000x9000:d=0.04", "-c:v", "mjpeg", "-threads", 1, path)


@pytest.mark.full
@pytest.mark.parametrize(("name", "make"), [("huge.png", huge_png), ("huge.mkv", huge_video)])
def test_pixels(tmp_path, clip, name, make):
    make(tmp_path / name)
    message = capped("fuse", tmp_path / name, clip, "-o", tmp_path / "out.mp4")
    assert name in message
    assert "134,217,728 pixels" in message


@pytest.mark.parametrize(("count", "limit"), [(MAX_STREAMS + 1, "64"), (MAX_STACK + 1, "10,000")])
def test_sources(tmp_path, clip, count, limit):
    assert f"past the limit of {limit}" in capped(
        "fuse", *[clip.name] * count, "-o", tmp_path / "a.mp4", cwd=clip.parent
    )


@pytest.mark.parametrize(("command", "name"), [("check", "a.toml"), ("batch", "a.toml"), ("batch", "a.csv")])
def test_text(tmp_path, command, name):
    with open(tmp_path / name, "wb") as file:
        file.truncate(2**33)
    assert "past the limit of 16 MiB" in capped(command, tmp_path / name)
