"""Outputs and viewers with the same settings share one encoder, and none of them harms another."""

import io
from types import SimpleNamespace

import av
import pytest

from streamfuse.daemon.worker.h264 import H264Sink
from streamfuse.frame import GREY, Frame
from streamfuse.settings.live import OutputSettings
from streamfuse.sinks.encoder import Encoder, Encoders
from streamfuse.sinks.live.recording import Recorder
from tests.support.cameras import counter_picture, read_counter
from tests.support.live import PATTERN, frame_times, running, sink_status


@pytest.fixture
def encoded(monkeypatch):
    """The encoder of each frame that was encoded."""
    calls = []
    real = Encoder.encode
    monkeypatch.setattr(Encoder, "encode", lambda self, *a, **k: calls.append(self) or real(self, *a, **k))
    return calls


def recorders(folder, *names):
    encoders = Encoders()
    made = [Recorder(OutputSettings.from_text(f"{folder}/{name}")) for name in names]
    for recorder in made:
        recorder.encoders = encoders
    return made


def frame(count):
    return Frame((counter_picture(count),), GREY, 500 + count / 30)


def counts(file):
    with av.open(file) as container:
        return [read_counter(picture.to_ndarray()[: picture.height]) for picture in container.decode(video=0)]


def test_four_containers_and_a_viewer_cost_one_encoder_and_other_settings_another(fake_clock, tmp_path, encoded):
    names = ["a.mp4#segment=1", "b.mkv", "c.ts", "d.flv", "e.mp4#crf=35"]
    sent = []
    with running(PATTERN, output=[f"{tmp_path}/{name}" for name in names], crf=25) as (pipeline, collector):
        collector.more(10)
        encoded.clear()
        viewer = pipeline.attach(H264Sink(pipeline, SimpleNamespace(send=lambda *m: sent.append(m)), 1), "viewer")
        collector.more(40)
        assert pipeline.status()["encoders"] == len(set(encoded)) == 2
        assert len(encoded) == pytest.approx(2 * 40, abs=4)
        pipeline.detach(viewer)
        collector.more(5)
    total = pipeline.status()["frames"]
    assert [len(frame_times(tmp_path / name.partition("#")[0])) for name in names[1:]] == [total] * 4
    assert sum(len(frame_times(path)) for path in tmp_path.glob("a-*")) == total == sink_status(pipeline)["frames"]
    assert sent[0][0]["key"]
    assert len(counts(io.BytesIO(b"".join(data for _, data in sent)))) == len(sent) >= 38
    assert pipeline.status()["encoders"] == 0


@pytest.mark.parametrize(
    ("codec", "suffix"), [("mpeg4", "ts"), ("libx265", "mp4"), ("libx265", "ts"), ("libvpx", "webm")]
)
def test_an_output_that_starts_late_begins_at_once_with_a_key_frame(tmp_path, encoded, codec, suffix):
    early, late = recorders(tmp_path, f"a.{suffix}#codec={codec}", f"b.{suffix}#codec={codec}")
    for count in range(12):
        for recorder in (early, late) if count >= 5 else (early,):
            recorder.write(frame(count))
    early.close()
    late.close()
    assert len(encoded) == 12
    assert counts(tmp_path / f"a.{suffix}") == list(range(12))
    assert counts(tmp_path / f"b.{suffix}") == list(range(6, 12))


@pytest.mark.parametrize(("stall", "kept"), [(40, range(100)), (80, [*range(10), *range(60, 100)])])
def test_a_stalled_output_catches_up_or_skips_to_a_key_frame_and_says_how_much_it_wrote(tmp_path, stall, kept):
    steady, stalled = recorders(tmp_path, "a.mp4", "b.mkv")
    written = 0
    for count in range(100):
        assert steady.write(frame(count)) == 1
        if not 10 <= count < 10 + stall:
            written += stalled.write(frame(count))
    steady.close()
    stalled.close()
    assert counts(tmp_path / "b.mkv") == list(kept)
    assert written == len(kept)


def test_an_encoder_that_fails_is_replaced_for_all_who_shared_it(tmp_path, monkeypatch):
    both = recorders(tmp_path, "a.mp4", "b.mp4")
    for count in range(10):
        for recorder in both:
            if count != 5:
                recorder.write(frame(count))
                continue
            with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
                patch.setattr(Encoder, "encode", lambda *_, **__: 1 / 0)
                recorder.write(frame(count))
            recorder.close()
    for recorder in both:
        recorder.close()
    assert [counts(tmp_path / f"{name}.mp4") for name in ("a", "b", "a-2", "b-2")] == [[0, 1, 2, 3, 4]] * 2 + [
        [6, 7, 8, 9]
    ] * 2
