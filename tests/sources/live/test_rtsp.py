"""Scripted RTSP cameras by the real clock. True skew is read from the numbers in their frames."""

import threading
import time
from itertools import islice

import numpy as np
import pytest

from streamfuse.settings.live import SourceSettings
from streamfuse.sources.live import make_source
from tests.support.cameras import counter_picture, wait_until
from tests.support.live import running, source_status
from tests.support.scripted_camera import ScriptedCamera, camera_for, numbers, ticks_between

pytestmark = pytest.mark.realtime


def true_skew(collector):
    """In frames, over the next second of output: positive if the second camera shows a later moment."""
    frames = collector.more(30)
    return np.median(ticks_between(numbers(frames, 0), numbers(frames, 1)))


def wait_for_both(pipeline):
    wait_until(lambda: all(source["presence"] == 1 for source in pipeline.status()["sources"]))


@pytest.mark.parametrize("half", [0, 1])
def test_cameras_stay_in_step_when_one_s_network_delay_changes(stopwatch, half):
    with (
        camera_for(0, delay=0.1) as first,
        camera_for(1, delay=0.1) as second,
        running(first.url, second.url) as (pipeline, collector),
    ):
        wait_for_both(pipeline)
        changes = []
        warnings = []
        for delay in 0.4, 0.1:
            (first, second)[half].delay = delay
            began = time.monotonic()
            wait_until(lambda delay=delay: abs((source_status(pipeline, half + 1)["transit"] or 9) - delay) < 0.05, 30)
            wait_until(lambda: true_skew(collector) == 0, 30)
            changes.append((began, time.monotonic()))
            wait_until(lambda delay=delay: bool(source_status(pipeline, half + 1)["warnings"]) == (delay == 0.4), 30)
            warnings += source_status(pipeline, half + 1)["warnings"]
        assert not pipeline.status()["skew_estimated"]
        assert "0.3 s behind" in warnings[0]
    assert max(stopwatch.between(*change) for change in changes) < 10


def test_a_first_sender_report_that_comes_late_gives_no_frame_another_s_time():
    with ScriptedCamera(rate=10, sender_reports=False) as camera:
        packets = make_source(SourceSettings.from_text(camera.url)).receive(threading.Event())
        assert all(packet.sender_offset is None for packet in islice(packets, 10))
        camera.sender_reports = True
        offsets = list(islice(filter(None, (packet.sender_offset for packet in packets)), 15))
        packets.close()
    assert np.ptp(offsets) < 0.02


def test_a_camera_with_b_frames_is_in_step_with_one_without():
    with camera_for(0) as first, camera_for(1, b_frames=3) as second, running(first.url, second.url) as run:
        wait_for_both(run[0])
        wait_until(lambda: true_skew(run[1]) == 0, 20)


@pytest.mark.parametrize("fault", [{"clock_offset": 3600}, {"clock_offset": -3600}, {"sender_reports": False}])
def test_a_camera_without_a_right_clock_is_paired_by_arrival(fault):
    with (
        camera_for(0, delay=0.3) as first,
        camera_for(1, delay=0.3, **fault) as second,
        running(first.url, second.url) as (pipeline, collector),
    ):
        wait_for_both(pipeline)
        wait_until(lambda: true_skew(collector) == 0, 20)
        assert pipeline.status()["skew_estimated"]
        assert source_status(pipeline, 2)["transit"] is None


def test_a_clock_that_steps_is_not_followed():
    with camera_for(0) as first, camera_for(1) as second, running(first.url, second.url) as (pipeline, collector):
        wait_for_both(pipeline)
        assert not pipeline.status()["skew_estimated"]
        second.clock_offset = -0.5
        wait_until(lambda: pipeline.status()["skew_estimated"], 20)
        wait_until(lambda: true_skew(collector) == 0, 20)


def test_an_offset_that_stands_for_a_camera_s_latency_is_not_counted_twice():
    with (
        camera_for(0) as first,
        camera_for(1, delay=0.4) as second,
        running(first.url, f"{second.url}#offset=-0.4") as (pipeline, collector),
    ):
        wait_for_both(pipeline)
        wait_until(lambda: true_skew(collector) == 0, 20)


def test_infrared_keeps_its_pace_when_the_visible_camera_falls_to_3_fps():
    with camera_for(0) as visible, camera_for(1) as infrared, running(visible.url, infrared.url) as run:
        pipeline, collector = run
        wait_for_both(pipeline)
        visible.rate = 3
        time.sleep(2)
        shown = numbers(collector.more(90), 1)
        assert source_status(pipeline, 1)["presence"] == 1
    assert 30 * len(set(shown)) / (ticks_between(shown[0], shown[-1]) + 1) >= 24


def test_a_frozen_camera_is_flagged_left_out_reopened_and_taken_back(stopwatch):
    with camera_for(0) as first, camera_for(1) as second, running(first.url, second.url) as (pipeline, collector):
        wait_for_both(pipeline)
        second.frozen = True
        began = time.monotonic()
        wait_until(lambda: source_status(pipeline, 2)["state"] == "frozen", 30)
        flagged = time.monotonic()
        wait_until(lambda: np.ptp(collector.more(1)[0].planes[0][64:]) < 8, 30)
        gone = time.monotonic()
        wait_until(lambda: second.plays == 2, 30)
        second.frozen = False
        wait_for_both(pipeline)
        assert [source["reconnects"] for source in pipeline.status()["sources"]] == [0, 1]
    assert stopwatch.between(began, flagged) < 10
    assert stopwatch.between(began, gone) < 15


@pytest.mark.parametrize("noise", [0, 40])  # a lost packet is a whole frame, or a piece of one
def test_packet_loss_over_udp_is_counted_and_said_once(caplog, noise):
    random = np.random.default_rng(0)

    def picture(number):
        return counter_picture(number) // 2 + random.integers(0, noise + 1, (120, 160), np.uint8)

    with ScriptedCamera(picture=picture) as camera, running(f"{camera.url}#transport=udp") as (pipeline, collector):
        collector.more(30)
        assert source_status(pipeline, 1)["malformed"] == 0
        camera.loss = 0.1
        wait_until(lambda: source_status(pipeline, 1)["malformed"] >= 3, 30)
        assert source_status(pipeline, 1)["malformed"] <= 2 * camera.lost
        assert "transport=tcp" in source_status(pipeline, 1)["warnings"][0]
    assert caplog.text.count("loses packets over UDP") == 1
