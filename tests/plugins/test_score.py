import itertools
import json
import logging
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from streamfuse import InputError
from streamfuse.media.convert import from_array
from streamfuse.pipeline.fusion import Fusion
from streamfuse.plugins import score
from streamfuse.settings.fusion import FusionSettings
from tests.support import tool
from tests.support.cameras import wait_until


def fusion(live=False, mode="focus", **parameters):
    values = {"mode": mode, "method": "average", "align": "off", "match_exposure": False}
    return Fusion(FusionSettings.checked(values | {"plugins": {"score": parameters}}), live=live)


def frames(index, side=48):
    return [
        from_array(plane, index / 10) for plane in np.random.default_rng(index).integers(0, 256, (2, side, side), "u1")
    ]


def push_until(stream, reached):
    indices = itertools.count()

    def pushed_and_reached():
        stream.push(frames(next(indices)))
        return reached()

    wait_until(pushed_and_reached)


@pytest.mark.full
def test_a_recording_logs_the_means_of_its_samples(caplog):
    stream = fusion(metrics="qabf", interval=0.5)
    expected = []
    for index in range(12):
        sources = frames(index)
        fused = stream.push(sources)
        if index % 5 == 0:
            expected.append(tool("judge").qabf(*(frame.planes[0] for frame in (*sources, fused))))
    with caplog.at_level(logging.INFO, "streamfuse"):
        stream.close()
    assert caplog.messages[-1] == f"Scores, the mean of 3 samples: qabf {np.mean(expected):.4f}."


def test_a_live_status_shows_plain_numbers_and_the_end_logs_their_means(caplog):
    stream = fusion(live=True, mode="thermal", interval=0)
    push_until(stream, lambda: "invented_change" in stream.context.status["score"])
    shown = json.loads(json.dumps(stream.context.status["score"]))
    assert list(shown) == ["qabf", "qy", "qmi", "invented_change", "target_contrast"]
    assert 0 < shown["qabf"] < 1
    with caplog.at_level(logging.INFO, "streamfuse"):
        stream.close()
    assert caplog.messages[-1].startswith("Scores, the mean of")


def test_scores_go_while_a_source_is_lost():
    stream = fusion(live=True, interval=1000)
    push_until(stream, lambda: stream.context.status["score"])
    stream.push([frames(0)[0], None])
    assert stream.context.status["score"] == {}
    stream.close()


def test_stuck_scoring_holds_up_no_live_frame_and_queues_nothing(monkeypatch):
    release = threading.Event()
    calls = []
    monkeypatch.setattr(score, "measure", lambda *samples: (calls.append(release.wait(60)), {})[1])
    stream = fusion(live=True, interval=0)
    for index in range(20):
        stream.push(frames(index))
    stream.close()
    assert calls == []
    release.set()
    for thread in threading.enumerate():
        if thread.name.startswith("streamfuse-score"):
            thread.join(10)
    assert calls == [True]


def test_live_scoring_rests_in_proportion_to_its_cost(monkeypatch):
    starts = []
    ticks = itertools.count(step=0.05)
    thread = threading.local()

    def monotonic():
        thread.now = next(ticks)
        return thread.now

    def costly(*samples):
        starts.append(thread.now)
        return {}

    monkeypatch.setattr(score, "time", SimpleNamespace(monotonic=monotonic, thread_time=lambda: 0.02 * len(starts)))
    monkeypatch.setattr(score, "measure", costly)
    stream = fusion(live=True, interval=0)
    push_until(stream, lambda: len(starts) == 3)
    stream.close()
    assert starts[2] - starts[1] > 0.3


def test_a_failure_on_the_scoring_thread_bypasses_the_stage(monkeypatch):
    monkeypatch.setattr(score, "measure", lambda *samples: 1 / 0)
    stream = fusion(live=True, interval=0)
    push_until(stream, lambda: "bypassed" in stream.context.status)
    assert stream.context.status["bypassed"] == {"score": "division by zero"}
    assert "score" not in stream.context.status


@pytest.mark.parametrize(("metric", "cause"), [("psnr", "needs a reference"), ("qafb", "did you mean 'qabf'")])
def test_a_metric_that_cannot_be_measured_is_refused_at_once(metric, cause):
    with pytest.raises(InputError, match=cause):
        fusion(metrics=[metric])
