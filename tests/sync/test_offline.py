"""Recordings are paired by time, never by index."""

from itertools import accumulate, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from streamfuse import InputError
from streamfuse.frame import GREY, Frame
from streamfuse.sources import open_recording
from streamfuse.sync.offline import Track, pair_tracks

from ..support.jobs import fuse_files
from ..support.media import decode, encode, ffmpeg, frame_times, panning, psnr

GAPS = st.lists(st.floats(0.005, 0.2), max_size=30)


def numbered(times):
    return [Frame((np.full((1, 1), index, np.uint8),), GREY, time) for index, time in enumerate(times)]


def number(frame):
    return int(frame.planes[0][0, 0])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(GAPS, GAPS, st.floats(-1, 1), st.booleans())
def test_any_times(leader_gaps, other_gaps, offset, longest):
    leader, other = ([0.0, *accumulate(gaps)] for gaps in (leader_gaps, other_gaps))
    sets = list(pair_tracks([Track(numbered(leader), 0.04), Track(numbered(other), 0.04, offset)], longest=longest))
    led = [frames[0] for frames in sets if frames[0]]
    assert [(number(frame), frame.time) for frame in led] == list(enumerate(leader))[: len(led)]
    assert len(led) == len(leader) or (not longest and leader[len(led)] > other[-1] + offset)
    shown = [frames[1] for frames in sets if frames[1]]
    assert all(earlier.time < later.time and number(earlier) <= number(later) for earlier, later in pairwise(shown))
    for frame in shown:
        assert other[number(frame)] + offset <= frame.time + 0.02
        assert all(time + offset > frame.time for time in other[number(frame) + 1 :])


def test_close_rates_do_not_drift():
    tracks = [Track(numbered(np.arange(250) / rate), 1 / rate) for rate in (30, 29.83)]
    assert all(abs(number(other) / 29.83 - first.time) < 1 / 59 for first, other in pair_tracks(tracks))


@pytest.mark.full
@pytest.mark.parametrize("rate", [50, 30, 29.83])
def test_an_encoding_at_a_higher_rate_pairs_with_itself(clip, tmp_path, rate):
    ffmpeg("-i", clip, "-vf", f"fps={rate}", "-crf", 8, tmp_path / "fast.mp4")
    for name, sources in {"a": [clip, tmp_path / "fast.mp4"], "b": [tmp_path / "fast.mp4", clip]}.items():
        output = fuse_files(sources, tmp_path / f"{name}.mkv", codec="ffv1", method="average")
        assert min(psnr(*pair) for pair in zip(decode(output), decode(sources[0]), strict=True)) >= 35


@pytest.mark.full
def test_variable_rate_keeps_its_times(tmp_path, pan):
    held = [pan[index] for index in (0, 1, 2, 2, 2, 2, 6, 7, 7, 9)]
    steady = encode(tmp_path / "steady.mp4", held)
    ffmpeg(
        "-i", steady, "-vf", "select='not(between(n,3,5)+eq(n,8))'", "-fps_mode", "vfr", "-crf", 8, tmp_path / "vfr.mp4"
    )
    for name, sources in {"a": [steady, tmp_path / "vfr.mp4"], "b": [tmp_path / "vfr.mp4", steady]}.items():
        output = fuse_files(sources, tmp_path / f"{name}.mp4", crf=1, method="average")
        assert frame_times(output) == pytest.approx(frame_times(sources[0]), abs=1e-3)
        assert min(map(psnr, decode(output), decode(sources[0]))) >= 35


@pytest.mark.parametrize(("end", "frames"), [("shortest", 8), ("longest", 20)])
@pytest.mark.parametrize("order", [1, -1])
def test_unequal_lengths(clip, tmp_path, pan, end, frames, order):
    sources = [clip, encode(tmp_path / "short.mp4", pan[:8])][::order]
    fused = decode(fuse_files(sources, tmp_path / "out.mkv", codec="ffv1", end=end))
    assert len(fused) == frames
    assert min(map(psnr, fused, pan)) >= 35


def test_offset_for_a_late_start(clip, tmp_path, pan):
    late = encode(tmp_path / "late.mp4", pan[10:])
    for name, sources, offset, truth in [("a", [clip, late], {2: 0.4}, pan), ("b", [late, clip], {1: 0.4}, pan[10:])]:
        fused = decode(fuse_files(sources, tmp_path / f"{name}.mkv", codec="ffv1", method="average", offset=offset))
        assert min(psnr(*pair) for pair in zip(fused, truth, strict=True)) >= 35


@pytest.mark.parametrize("seconds", [-60, 60])
def test_sources_that_never_meet(clip, tmp_path, seconds):
    with pytest.raises(InputError, match="no time in common"):
        fuse_files([clip, clip], tmp_path / "out.mp4", offset={2: seconds})
    assert not list(tmp_path.iterdir())


def test_a_still_lasts_as_long_as_the_video(clip, tmp_path, pan):
    Image.fromarray(pan[0]).save(tmp_path / "still.png")
    assert len(decode(fuse_files([tmp_path / "still.png", clip], tmp_path / "out.mp4", align="off"))) == 20


def test_duration(clip, tmp_path):
    assert len(decode(fuse_files([clip, clip], tmp_path / "out.mp4", duration=0.4))) == 10


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi", "a.h264"])
def test_reading_from_the_middle_gives_the_same_frames(tmp_path, name):
    recording = open_recording(encode(tmp_path / name, panning(60), "-c:v", "libx264", "-g", 12, "-pix_fmt", "yuv420p"))
    whole = list(recording.frames())
    rest = list(recording.frames(start=1.3))
    assert len(whole) == 60
    assert rest[0].time <= 1.3
    for ours, theirs in zip(rest[::-1], whole[::-1], strict=False):
        assert ours.time == pytest.approx(theirs.time)
        assert np.array_equal(ours.planes[0], theirs.planes[0])
