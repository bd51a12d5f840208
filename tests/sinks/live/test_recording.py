import os
import resource
import time

import av
import numpy as np
import pytest

from streamfuse.errors import InputError
from streamfuse.frame import GREY, Frame
from streamfuse.settings.live import OutputSettings
from streamfuse.sinks import rate_control
from streamfuse.sinks.live.recording import Recorder
from tests.support.cameras import counter_picture, wait_until, write_counter
from tests.support.live import PATTERN, frame_times, running, sink_status


def record(text, frames, first=0, close=True):
    recorder = Recorder(OutputSettings.from_text(str(text)))
    recorder.claim(overwrite=False, resume=True)
    for count in range(first, first + frames):
        recorder.write(Frame((counter_picture(count),), GREY, 500 + count / 30))
    if close:
        recorder.close()
    return recorder


@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.mkv", "a.ts", "a.flv", "a.webm", "é 50%: a.mkv#codec=ffv1"])
def test_a_recording_plays_at_any_moment_and_is_whole_at_the_end(tmp_path, name):
    recorder = record(tmp_path / name, 100, close=False)
    path = tmp_path / name.partition("#")[0]
    assert len(frame_times(path)) >= 100 - 30
    recorder.close()
    assert np.allclose(np.diff(frame_times(path)), [1 / 30] * 99, atol=0.002)


def test_what_had_reached_the_disk_at_a_power_cut_plays_up_to_the_last_two_seconds(fake_clock, tmp_path, monkeypatch):
    path = tmp_path / "live.mp4"
    safe = []
    real = os.fsync

    def fsync(descriptor):
        before = os.fstat(descriptor)
        real(descriptor)
        safe.append((before.st_ino, before.st_size))

    monkeypatch.setattr(os, "fsync", fsync)
    with running(PATTERN, output=str(path)) as (pipeline, collector):
        collector.more(110)
        written = sink_status(pipeline)["frames"]
        synced = list(safe)
    assert tmp_path.stat().st_ino in dict(synced)
    (cut := tmp_path / "cut.mp4").write_bytes(path.read_bytes()[: dict(synced)[path.stat().st_ino]] + bytes(5000))
    assert len(frame_times(cut)) >= written - 60


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", [b"rc=cqp", b"qp=24", b"threads=1 "]),
        ("#crf=30", [b"crf=30.0"]),
        ("#preset=superfast", [b"subme=1", b"crf=20"]),
    ],
)
def test_large_frames_get_the_cheapest_encoding_unless_told_otherwise(tmp_path, monkeypatch, options, expected):
    monkeypatch.setattr(rate_control, "usable_cores", lambda: 2)
    recorder = Recorder(OutputSettings.from_text(f"{tmp_path}/a.mp4{options}"))
    recorder.write(Frame((counter_picture(0, (1920, 1080)),), GREY))
    recorder.close()
    assert all(text in (tmp_path / "a.mp4").read_bytes() for text in expected)  # x264 signs its settings


@pytest.mark.parametrize("name", ["yard.mp4", "yard.mkv#codec=ffv1", "yard.mov#codec=prores_ks"])
def test_segments_hold_every_frame_once(tmp_path, name):
    record(tmp_path / "new" / f"{name}#segment=1", 100)
    assert sorted(len(frame_times(path)) for path in tmp_path.glob("new/yard-*Z*.m??")) == [10, 30, 30, 30]


def test_retention_by_age_deletes_only_our_own_segments(tmp_path):
    record(tmp_path / "yard.mp4#segment=1", 60)
    record(tmp_path / "gate.mp4#segment=1", 30)
    ours = set(tmp_path.glob("yard-*"))
    for name in ("yard-20200101T000000Z.mp4", "yard.mp4", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with (tmp_path / ".yard.mp4.segments").open("a") as damaged:
        damaged.write("\nnotes.txt\n../elsewhere\nyard-202")
    others = set(tmp_path.glob("[!.]*")) - ours
    for path in ours | others:
        os.utime(path, (time.time() - 3 * 86_400,) * 2)
    record(tmp_path / "yard.mp4#segment=1#keep_days=2", 45)
    left = set(tmp_path.glob("[!.]*"))
    assert others < left
    assert sorted(len(frame_times(path)) for path in left - others) == [15, 30]
    assert all(path.stat().st_mtime > time.time() - 86_400 for path in left - others)


def test_retention_by_size_deletes_the_oldest_first(tmp_path):
    recorder = record(tmp_path / "yard.mkv#segment=1#keep_gigabytes=0.00001", 300)
    sizes = [path.stat().st_size for path in tmp_path.glob("yard-*")]
    assert 2 <= len(sizes) < 10
    assert sum(sizes) <= 10_000 + max(sizes)
    assert len(frame_times(recorder.status()["file"])) == 30


def test_an_existing_recording_is_refused_replaced_or_continued_as_asked(fake_clock, tmp_path):
    (path := tmp_path / "live.mp4").write_text("older")
    with pytest.raises(InputError, match="exists"), running(PATTERN, output=str(path)):
        pass
    with running(PATTERN, output=str(path), overwrite=True, resume=True) as (_, collector):
        collector.more(5)
    assert path.read_text() == "older"
    assert len(frame_times(tmp_path / "live-2.mp4")) >= 5
    with running(PATTERN, output=str(path), overwrite=True) as (_, collector):
        collector.more(5)
    assert len(frame_times(path)) >= 5


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["source.mp4"], "also a source"),
        (["a.mp4", "./a.mp4"], "named twice"),
        (["a.avi"], "a crash would ruin"),
        (["absent/a.mp4"], "folder does not exist"),
        (["a.png#segment=5"], "'segment' is for a video file"),
        (["a.mp4#codec=h264_nvenc"], "h264_nvenc"),
        (["gopher://127.0.0.1/a"], "no protocol 'gopher'"),
    ],
)
def test_a_wrong_output_is_refused_before_anything_is_written(tmp_path, monkeypatch, outputs, message):
    monkeypatch.chdir(tmp_path)
    write_counter("source.mp4", frames=5)
    with pytest.raises(InputError, match=message), running("source.mp4", output=outputs, overwrite=True):
        pass
    assert os.listdir() == ["source.mp4"]


def test_a_full_disk_shows_holds_nothing_up_and_is_recovered_from(fake_clock, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with running(PATTERN, output=str(tmp_path / "live.mp4")) as (pipeline, collector):
        collector.more(40)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            wait_until(lambda: sink_status(pipeline)["faults"] >= 2)
            status = sink_status(pipeline)
            collector.more(5)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        wait_until(lambda: sink_status(pipeline)["state"] == "ok")
    assert (status["state"], status["error"]) == ("failed", "File too large")
    assert sorted(os.listdir(tmp_path)) == ["live-2.mp4", "live.mp4"]
    assert all(len(frame_times(path)) >= 15 for path in tmp_path.iterdir())


def test_frames_of_a_new_size_go_into_a_new_file(tmp_path):
    recorder = record(tmp_path / "live.mp4", 5, close=False)
    recorder.write(Frame((counter_picture(0, (320, 240)),), GREY, 600))
    recorder.close()
    for name, width in (("live.mp4", 160), ("live-2.mp4", 320)):
        with av.open(tmp_path / name) as container:
            assert next(container.decode(video=0)).width == width


def test_pictures_come_from_a_live_run_and_a_restart_numbers_on(fake_clock, tmp_path):
    outputs = [str(tmp_path / "latest.jpg"), f"{tmp_path}/frames/"]
    counts = []
    for resume in (False, True):
        with running(PATTERN, output=outputs, resume=resume, duration=0.3) as (pipeline, _):
            assert pipeline.wait(20)
        counts.append(sink_status(pipeline, 2)["frames"])
    assert min(counts) > 0
    assert sorted(os.listdir(tmp_path / "frames")) == [f"{number + 1:06d}.png" for number in range(sum(counts))]
    assert len(frame_times(tmp_path / "latest.jpg")) == 1
    with pytest.raises(InputError, match="exists"), running(PATTERN, output=outputs[1]):
        pass


@pytest.mark.parametrize(("second", "declared"), [(30, 30), (16, 15)])
def test_a_recording_declares_the_rate_of_the_source_that_sets_the_pace(fake_clock, tmp_path, second, declared):
    sources = [f"lavfi:testsrc2=size=64x48:rate={rate}" for rate in (15, second)]
    with running(*sources, output=f"{tmp_path}/a.mkv") as (_, collector):
        collector.more(40)
    with av.open(tmp_path / "a.mkv") as container:
        assert container.streams.video[0].guessed_rate == declared
    assert np.median(np.diff(frame_times(tmp_path / "a.mkv"))) == pytest.approx(1 / declared, abs=0.002)
