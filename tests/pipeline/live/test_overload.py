"""Too little CPU time: what is given up, in which order, and that all of it returns."""

import logging
import time
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest

from streamfuse.daemon.worker.jpeg import JpegSink
from streamfuse.frame import GREY, Frame
from streamfuse.methods import METHODS
from streamfuse.pipeline.live.overload import PERIOD, Overload, Stage
from streamfuse.plugins.denoise import Denoise
from streamfuse.settings.live import OutputSettings
from streamfuse.sinks.encoder import Encoder
from streamfuse.sinks.live.recording import Recorder
from streamfuse.util.meter import Meter, OptionalWork
from tests.support.cameras import counter_picture, read_counter, wait_until
from tests.support.live import running, sink_status

TINY = "lavfi:testsrc2=size=64x48:rate=30"
NOTHING = {"cause": None, "shed": [], "max_rate": None}


class Machine:
    """Runs a controller against a model: the seconds that each piece of work takes for a frame, at 30 a second."""

    def __init__(self, fusion=0.01, **optional):
        self.fusion = fusion
        self.costs = optional
        self.backlog = 0.0
        self.decoding = 0.2
        self.optional = {name: SimpleNamespace(shed=False, busy=30 * cost) for name, cost in optional.items()}
        self.overload = Overload(self.optional)
        self.now = 0.0
        self.meters = Meter(), Meter()

    def run(self, seconds):
        """Each state that it goes through, as what is shed and the rate."""
        states = []
        decoder, fusion = self.meters
        for _ in range(round(seconds / PERIOD)):
            cost = self.fusion + sum(self.costs[name] for name, work in self.optional.items() if not work.shed)
            frames = PERIOD * min(30, self.overload.max_rate, 1 / cost)
            fusion.count += frames
            fusion._total += frames * cost
            decoder._total += PERIOD * self.decoding
            self.now += PERIOD
            self.overload.update(self.now, [Stage("source 1", decoder, self.backlog), Stage("fusion", fusion)], 30)
            status = self.overload.status()
            states.append((*status["shed"], status["max_rate"]))
        return [state for index, state in enumerate(states) if not index or state != states[index - 1]]


def test_the_costliest_optional_work_goes_first_and_the_rate_last_and_all_returns_in_reverse():
    machine = Machine(0.01, score=0.001, denoise=0.03, previews=0.004)
    assert machine.run(3) == [(None,), ("denoise", None)]
    machine.fusion = 0.05
    everything = "denoise", "previews", "score"
    assert machine.run(6)[1:] == [(*everything, None), (*everything, 15)]
    machine.fusion = machine.costs["denoise"] = 0.005
    assert machine.run(20)[1:] == [(*everything, None), ("denoise", "previews", None), ("denoise", None), (None,)]
    assert machine.overload.status() == NOTHING


@pytest.mark.parametrize(("cost", "rate"), [(0.031, None), (0.034, 15), (0.06, 10), (0.1, 7.5), (3, 4.29)])
def test_a_steady_load_settles_at_one_whole_fraction_of_the_rate(cost, rate):
    assert Machine(cost).run(600)[-2:] == ([(None,), (rate,)] if rate else [(None,)])


def test_a_short_stall_or_a_burst_from_the_network_changes_nothing():
    machine = Machine(0.01, denoise=0.005)
    for _ in range(5):
        machine.fusion = 2.0
        machine.backlog = 1.0
        machine.run(1)
        machine.fusion = 0.01
        assert machine.run(1) == [(None,)]


def test_work_that_never_fits_is_tried_less_and_less_often_and_reported_once(caplog):
    machine = Machine(0.01, denoise=0.05)
    with caplog.at_level(logging.INFO):
        machine.run(200)
        assert machine.run(600).count((None,)) <= 10
    assert len(caplog.records) == 2
    machine.costs["denoise"] = 0.005
    assert machine.run(62)[-1] == (None,)


def test_a_decoder_that_falls_behind_gets_the_time_of_everything_else_unless_it_is_catching_up():
    machine = Machine(0.005, score=0.001)
    machine.decoding = 1.0
    for machine.backlog in np.arange(2, 0.3, -0.2):
        assert machine.run(PERIOD) == [(None,)]
    machine.backlog = 1.2
    states = machine.run(12)
    assert states[:3] == [("score", None), ("score", 15), ("score", 10)]
    assert states[-1] == ("score", "non-reference frames", 4.29)
    assert machine.overload.cause == "source 1"
    machine.decoding = 0.2
    machine.backlog = 0.0
    machine.run(35)
    assert machine.overload.status() == NOTHING


def test_a_busy_passage_does_not_take_the_rate_below_10_but_a_lasting_one_does_and_10_returns_at_once():
    machine = Machine(0.06)
    assert machine.run(10)[-1] == (10,)
    machine.fusion = 0.12
    assert machine.run(4) == [(10,)]
    machine.decoding = 1.0
    machine.backlog = 0.8
    machine.fusion = 0.06
    machine.run(PERIOD)
    machine.fusion = 0.3
    assert machine.run(2) == [(10,)]
    machine.fusion = 0.06
    assert machine.run(20) == [(10,)]
    machine.backlog = 1.2
    assert machine.run(4.5)[-1] == (5,)
    machine.decoding = machine.backlog = 0.0
    assert machine.run(20) == [(5,), (10,)]


@pytest.mark.parametrize(("seconds", "starved"), [(0.5, True), (0.03, False)], ids=["starved", "a burst"])
def test_a_pipeline_that_is_starved_from_its_opening_gets_threads_and_a_low_rate_at_once(seconds, starved):
    machine = Machine(0.01, score=0.001)
    decoder = machine.meters[0]
    decoder.count = 3
    decoder._total = seconds
    machine.backlog = 0.4
    assert machine.overload.watch_opening(0, [Stage("source 1", decoder, 0.4)], 30) == starved
    assert machine.overload.threaded == ({"source 1", "encoding"} if starved else set())
    assert machine.run(PERIOD) == [("score", 10) if starved else (None,)]
    machine.backlog = 0.0
    assert machine.run(20)[-1] == (None,)


def test_the_pace_is_even_and_makes_up_for_a_short_gap():
    overload = Overload({})
    overload.max_rate = 9.9
    offered = [number for number in range(60) if number not in (12, 13)]
    fused = [number for number in offered if overload.admits(number / 30, 30.2)]
    assert list(np.diff(fused)) == [3] * 3 + [5, 2, 2] + [3] * 13


def test_optional_work_that_begins_under_overload_is_shed_at_once():
    machine = Machine(0.04, dense=0.0)
    assert machine.run(6)[-1] == (15,)
    machine.optional["dense"].busy = 0.01
    assert machine.run(PERIOD) == [("dense", 15)]


def test_work_that_is_costly_to_begin_is_not_begun_under_overload_and_returns_after_it():
    machine = Machine(0.04, dense=0.0)
    work = machine.optional["dense"] = OptionalWork()
    assert not work.refuses()
    assert machine.run(6)[-1] == (15,)
    assert work.refuses()
    assert machine.run(PERIOD) == [("dense", 15)]
    machine.fusion = 0.01
    machine.run(10)
    assert not work.refuses()


def test_threads_come_before_the_rate_falls_and_go_long_after_all_else_has_returned():
    machine = Machine(0.04)
    assert (machine.run(2.5), machine.overload.threaded) == ([(None,)], {"fusion"})
    machine.decoding = machine.backlog = 1.0
    machine.run(5)
    assert machine.overload.threaded == {"source 1", "fusion"}
    machine.decoding = 0.2
    machine.fusion = machine.backlog = 0.001
    machine.run(30)
    assert (machine.overload.status(), len(machine.overload.threaded)) == (NOTHING, 2)
    machine.run(60)
    assert not machine.overload.threaded


def test_an_encoder_changes_its_threads_within_one_file(tmp_path):
    recorder = Recorder(OutputSettings.from_text(f"{tmp_path}/a.mp4"))
    for count in range(12):
        recorder.encoders.want_threads(4 <= count < 8)
        recorder.write(Frame((counter_picture(count, (320, 256)),), GREY, count / 30))
    recorder.close()
    with av.open(tmp_path / "a.mp4") as container:
        frames = [(read_counter(frame.to_ndarray()[:256]), frame.key_frame) for frame in container.decode(video=0)]
    assert frames == [(count, count % 4 == 0) for count in range(12)]


@pytest.fixture
def slow(monkeypatch):
    """Takes a class and a method's name, and gives a list whose item is the seconds that each call then takes."""

    def install(kind, name):
        seconds = [0]
        real = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *a, **k: (seconds[0] and time.sleep(seconds[0]), real(*a, **k))[1])
        return seconds

    return install


def intervals(collector, count=10):
    return np.diff([frame.time for frame in collector.more(count)])


@pytest.mark.parametrize("stage", ["fusion", "encoding"])
def test_a_pipeline_lowers_its_rate_evenly_says_so_and_recovers(fake_clock, slow, tmp_path, caplog, stage):
    seconds = slow(METHODS.load("average"), "fuse") if stage == "fusion" else slow(Encoder, "encode")
    with running(TINY, TINY, output=f"{tmp_path}/a.mp4") as (pipeline, collector):
        collector.more(5)
        seconds[0] = 0.045
        wait_until(lambda: pipeline.status()["overload"]["cause"])
        collector.more(8)
        assert intervals(collector) == pytest.approx(1 / 15, abs=0.003)
        status = pipeline.status()
        assert status["overload"] == {"cause": stage, "shed": [], "max_rate": pytest.approx(15, abs=0.1)}
        assert status["bottleneck"]
        assert status["frames"] + status["dropped"] == pytest.approx(status["sources"][0]["frames"], abs=3)
        assert sink_status(pipeline)["dropped"] == 0
        seconds[0] = 0
        wait_until(lambda: pipeline.status()["overload"] == NOTHING)
        assert intervals(collector) == pytest.approx(1 / 30, abs=0.003)
    assert f"too little CPU time for '{stage}', so the pipeline fuses 15 frames a second" in caplog.text


@pytest.mark.full
def test_denoising_and_previews_are_shed_but_a_mask_never_is(fake_clock, slow, tmp_path):

    mask = np.zeros((48, 64), np.uint8)
    mask[20:28, 28:36] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    secret = "lavfi:color=gray:size=64x48:rate=30,drawbox=28:20:8:8:white:fill"
    fusing = slow(METHODS.load("average"), "fuse")
    denoising = slow(Denoise, "_denoised")
    previewing = slow(JpegSink, "_answer")
    sent = []
    with running(secret, secret, denoise=True, inpaint=tmp_path / "mask.png") as (pipeline, collector):
        jpeg = JpegSink(pipeline, SimpleNamespace(send=lambda *_: (sent.append(1), jpeg.ask("fused", True))))
        jpeg.ask("fused", True)
        pipeline.attach(jpeg, "pictures")
        fusing[0] = 0.04
        denoising[0] = 0.01
        previewing[0] = 0.002
        wait_until(lambda: pipeline.status()["overload"]["max_rate"])
        assert pipeline.status()["overload"]["shed"] == ["denoise", "previews"]
        assert "denoise" not in pipeline.status()["fusion"]
        sent.clear()
        assert max(frame.planes[0].max() for frame in collector.more(30)) < 140
        assert 1 <= len(sent) <= 3
        fusing[0] = 0
        wait_until(lambda: pipeline.status()["overload"] == NOTHING)
        collector.more(2)
        assert "denoise" in pipeline.status()["fusion"]
