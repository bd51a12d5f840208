"""A live source's audio in recordings and streams: in step, and without a gap, whatever the source does."""

import io
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from streamfuse.daemon.worker.h264 import H264Sink
from streamfuse.errors import InputError
from streamfuse.frame import GREY, Frame
from streamfuse.media.audio import AudioBuffer, AudioPacket, first_track
from streamfuse.settings.job import EncodingSettings
from streamfuse.settings.live import OutputSettings
from streamfuse.sinks.encoder import Encoders
from streamfuse.sinks.live.recording import Recorder
from tests.support.audio import audio_codec, audio_lags
from tests.support.cameras import counter_picture, wait_until
from tests.support.live import frame_times, running, source_status
from tests.support.scripted_camera import ScriptedCamera, beeps, number_at

TINY = "lavfi:testsrc2=size=64x48:rate=10"
START = 501.0  # a second before a beep


def camera_audio(codec, rate, seconds, clock=1.0):
    """Packets as a demuxer gives them. The camera's sample clock runs `clock` times as fast as it should."""
    file = io.BytesIO()
    with av.open(file, "w", format="nut") as container:
        stream = container.add_stream(codec, rate, layout="mono")
        # At its default bit rate for 16 kHz, the AAC encoder of PyAV 19 never returns from a pure tone.
        stream.codec_context.bit_rate = 32_000
        for first in range(0, round(seconds * rate), size := rate // 50):
            samples = beeps(START + np.arange(first, first + size) / rate / clock).astype(np.float32)
            frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
            frame.sample_rate = rate
            frame.time_base = Fraction(1, rate)
            frame.pts = rate + first
            container.mux(stream.encode(frame))
    file.seek(0)
    with av.open(file) as container:
        _, track = first_track(container)
        packets = list(filter(None, map(track.packet, container.demux())))
    return [packet.at(START + (packet.time - 1) / clock) for packet in packets]


def play(write, buffer, packets, seconds, rate=10):
    """Each packet arrives 0.15 s after its first sample."""
    waiting = list(packets)
    for time in START + np.arange(round(seconds * rate)) / rate:
        while waiting and waiting[0].time + 0.15 < time:
            buffer.add(waiting.pop(0))
        write(Frame((counter_picture(number_at(time)),), GREY, float(time)))


def record(text, packets, seconds, known=True, close=True):
    recorder = Recorder(OutputSettings.from_text(str(text)))
    recorder.rate = 10
    recorder.encoders = Encoders(buffer := AudioBuffer())
    buffer.track = packets[0].track if known else None
    play(recorder.write, buffer, packets, seconds)
    if close:
        recorder.close()
    return recorder


@pytest.mark.parametrize(
    ("codec", "rate", "name", "stored"),
    [
        ("pcm_mulaw", 8000, "a.mp4", "aac"),
        ("pcm_mulaw", 8000, "a.mkv", "aac"),
        ("pcm_mulaw", 8000, "a.nut", "pcm_mulaw"),
        ("pcm_s16be", 16_000, "a.mkv", "pcm_s16be"),
        ("pcm_alaw", 8000, "a.mov", "pcm_alaw"),
        ("pcm_alaw", 8000, "a.ts", "aac"),
        ("pcm_alaw", 8000, "a.webm", "opus"),
        ("pcm_mulaw", 8000, "a.flv", "aac"),
        ("aac", 16_000, "a.mp4", "aac"),
        ("aac", 16_000, "a.ts", "aac"),
        ("libopus", 48_000, "a.mkv", "opus"),
        ("libmp3lame", 32_000, "a.mkv", "mp3"),
    ],
)
def test_audio_is_copied_or_transcoded_and_stays_in_step_across_a_gap(tmp_path, codec, rate, name, stored):
    packets = [packet for packet in camera_audio(codec, rate, 6) if not 1.5 < packet.time - START < 4.3]
    record(tmp_path / name, packets, 6)
    assert audio_codec(tmp_path / name) == (stored, rate if stored == packets[0].track.codec else 48_000)
    assert len(frame_times(tmp_path / name)) == 60
    for counting in (False, True):
        assert audio_lags(tmp_path / name, counting=counting) == pytest.approx([0, 0], abs=0.06)


@pytest.mark.parametrize("clock", [0.98, 1.02])
@pytest.mark.parametrize("name", ["a.mov", "a.mp4"])
def test_a_camera_whose_sample_clock_is_off_does_not_drift(tmp_path, name, clock):
    record(tmp_path / name, camera_audio("pcm_mulaw", 8000, 10, clock), 9.6)
    assert audio_lags(tmp_path / name, counting=True) == pytest.approx([0] * 5, abs=0.04)


def test_a_source_that_connects_late_joins_the_same_file_which_plays_meanwhile(tmp_path):
    packets = [packet for packet in camera_audio("pcm_alaw", 8000, 4) if packet.time > START + 2]
    recorder = record(tmp_path / "a.mkv", packets, 4, known=False, close=False)
    assert len(frame_times(tmp_path / "a.mkv")) >= 30
    recorder.close()
    assert audio_lags(tmp_path / "a.mkv") == pytest.approx([0], abs=0.04)
    assert [path.name for path in tmp_path.iterdir()] == ["a.mkv"]


@pytest.mark.parametrize(("suffix", "stored"), [("mov", ["pcm_alaw", "pcm_mulaw"]), ("mp4", ["aac"])])
def test_a_change_of_format_needs_a_new_file_only_for_a_copy(tmp_path, suffix, stored):
    packets = camera_audio("pcm_mulaw", 8000, 2) + camera_audio("pcm_alaw", 16_000, 4)[100:]
    record(tmp_path / f"a.{suffix}", packets, 4)
    files = sorted(tmp_path.iterdir())
    assert [audio_codec(path)[0] for path in files] == stored
    assert [lag for path in files for lag in audio_lags(path)] == pytest.approx([0, 0], abs=0.04)


def test_damaged_packets_cost_only_themselves_and_each_segment_is_in_step(tmp_path):
    packets = camera_audio("aac", 16_000, 6)
    packets[5:9] = [AudioPacket(packet.track, b"\xff" * 50, packet.time) for packet in packets[5:9]]
    record(tmp_path / "a.mp4#segment=2", packets, 6)
    assert [lag for path in tmp_path.glob("a-*") for lag in audio_lags(path)] == pytest.approx([0] * 3, abs=0.06)


def test_a_viewer_can_join_the_served_stream_at_any_key_frame():
    sent = []
    packets = camera_audio("pcm_mulaw", 8000, 4)
    pipeline = SimpleNamespace(rate=10, settings=EncodingSettings(), encoders=Encoders(buffer := AudioBuffer()))
    sink = H264Sink(pipeline, SimpleNamespace(send=lambda *message: sent.append(message)), run=1)
    play(sink.write, buffer, packets, 4)
    sink.close()
    assert [header["time"] for header, _ in sent] == pytest.approx(START + np.arange(len(sent)) / 10, abs=1e-3)
    assert [header["key"] for header, _ in sent[:22]] == [index % 10 == 0 for index in range(22)]
    joined = b"".join(data for _, data in sent[20:])
    with av.open(io.BytesIO(joined)) as container:
        assert next(container.demux(video=0)).is_keyframe
    assert audio_lags(io.BytesIO(joined)) == pytest.approx([0], abs=0.04)


@pytest.mark.realtime
@pytest.mark.full
def test_the_second_cameras_audio_is_in_step_after_a_reconnection(tmp_path):
    with (
        ScriptedCamera() as first,
        ScriptedCamera(audio="pcm_mulaw") as second,
        running(first.url, second.url, output=f"{tmp_path}/a.mp4", audio=2) as (pipeline, collector),
    ):
        wait_until(lambda: pipeline.status()["audio"] == {"source": 2, "state": "ok", "codec": "pcm_mulaw"})
        second.hang_up()
        wait_until(lambda: source_status(pipeline, 2)["reconnects"])
        collector.more(100)
    assert [path.name for path in tmp_path.iterdir()] == ["a.mp4"]
    assert audio_lags(tmp_path / "a.mp4", counting=True)[-1] == pytest.approx(0, abs=0.08)


def test_audio_is_off_unless_asked_for_and_a_source_without_any_is_named(fake_clock, tmp_path, caplog):
    with running(TINY, output=f"{tmp_path}/a.mp4") as (pipeline, collector):
        collector.more(2)
    with av.open(tmp_path / "a.mp4") as container:
        assert (container.streams.audio, pipeline.status()["audio"]) == ((), None)
    with running(TINY, output=f"{tmp_path}/b.mp4", audio=1) as (pipeline, _):
        wait_until(lambda: pipeline.status()["audio"]["state"] == "missing")
    assert caplog.text.count("Source 1 sends no audio") == 1
    with pytest.raises(InputError, match="the last source is 1"), running(TINY, audio=2):
        pass
