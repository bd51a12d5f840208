"""One source's audio is carried over, in step."""

import av
import numpy as np
import pytest

from streamfuse.errors import InputError

from ..support.jobs import fuse_files
from ..support.media import decode, encode, ffmpeg, frame_times, streams

pytestmark = pytest.mark.full

BEEP = ["-f", "lavfi", "-i", "aevalsrc='sin(6000*t)*gte(t,1)':d=2:s=44100"]


def flash_and_beep(path, *options):
    """Two seconds, in which the picture turns white and a tone starts at the same moment."""
    frames = np.zeros((50, 48, 64, 3), np.uint8)
    frames[25:] = 255
    return encode(path, frames, "-c:v", "libx264", "-pix_fmt", "yuv420p", *options, inputs=BEEP)


def audio_lag(path):
    samples = np.frombuffer(ffmpeg("-i", path, "-vn", "-ac", 1, "-ar", 8000, "-f", "f32le", "-"), np.float32)
    stamps = ffmpeg("-copyts", "-i", path, "-vn", "-frames:a", 1, "-f", "framecrc", "-").decode().splitlines()
    rate = int(next(line for line in stamps if line.startswith("#tb")).split("/")[1])
    beep = int(stamps[-1].split(",")[2]) / rate + np.argmax(np.abs(samples) > 0.2) / 8000
    return beep - frame_times(path)[np.argmax(decode(path, "gray")[:, 0, 0, 0] > 128)]


@pytest.mark.parametrize(
    ("source", "options", "output", "codec"),
    [
        ("in.mp4", "-c:a aac", "out.mp4", "aac"),
        ("in.mp4", "-c:a aac", "out.mkv", "aac"),
        ("in.mp4", "-c:a aac", "out.ts", "aac"),
        ("in.mp4", "-c:a aac", "out.webm", "opus"),
        ("in.mp4", "-c:a aac", "out.avi", "mp3"),
        ("in.ts", "-c:a aac", "out.mp4", "aac"),
        ("in.ts", "-c:a aac", "out.mkv", "aac"),
        ("in.mkv", "-c:a pcm_s16le", "out.mp4", "aac"),
        ("in.mkv", "-c:a pcm_mulaw -ar 8000", "out.mp4", "aac"),
        ("in.mov", "-c:a pcm_s16le", "out.mov", "pcm_s16le"),
        ("in.mkv", "-c:a libmp3lame -output_ts_offset 5", "out.mp4", "mp3"),
        ("in.mkv", "-c:a libopus", "out.mkv", "opus"),
        ("in.mkv", "-c:a libvorbis", "out.webm", "vorbis"),
    ],
)
def test_in_step_and_copied_where_possible(tmp_path, source, options, output, codec):
    path = flash_and_beep(tmp_path / source, *options.split())
    fused = fuse_files([path, path], tmp_path / output)
    assert [stream["codec_name"] for stream in streams(fused)][1:] == [codec]
    assert len(decode(fused)) == 50
    assert abs(audio_lag(fused) - audio_lag(path)) < 0.04


def test_audio_ends_with_the_video(tmp_path):
    path = flash_and_beep(tmp_path / "in.mp4")
    video, audio = streams(fuse_files([path, path], tmp_path / "out.mp4", duration=1.2))
    assert float(video["duration"]) == pytest.approx(1.2, abs=1e-3)
    assert float(audio["duration"]) == pytest.approx(1.2, abs=0.05)


def test_only_the_first_source_is_heard(clip, tmp_path):
    assert len(streams(fuse_files([clip, flash_and_beep(tmp_path / "in.mp4")], tmp_path / "out.mp4", align="off"))) == 1


def test_another_source_gives_the_audio_with_its_offset_or_none_does(tmp_path):
    silent = encode(tmp_path / "silent.mp4", decode(source := flash_and_beep(tmp_path / "in.mp4", "-c:a", "aac")))
    plain = {"method": "average", "align": "off", "match_exposure": False}
    fuse_files([silent, source], tmp_path / "a.mp4", audio=2, offset={2: -0.4}, **plain)
    assert audio_lag(tmp_path / "a.mp4") == pytest.approx(-0.4, abs=0.03)
    fuse_files([source, source], tmp_path / "b.mp4", audio="off", **plain)
    with av.open(tmp_path / "b.mp4") as container:
        assert not container.streams.audio
    for audio, message in ((1, "silent.mp4 has none"), (3, "the last source is 2"), (0, "counted from 1")):
        with pytest.raises(InputError, match=message):
            fuse_files([silent, source], tmp_path / "c.mp4", audio=audio, **plain)
