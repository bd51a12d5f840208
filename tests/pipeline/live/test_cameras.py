"""Real RTSP cameras that come and go."""

import logging
import time

import numpy as np
import pytest

from streamfuse.pipeline.live.capture import capture
from tests.support.cameras import COUNTER_PERIOD, RtspCamera, read_counter, wait_until
from tests.support.live import frame_times, running, source_status

pytestmark = pytest.mark.full

DARK = 60
BRIGHT = 200


def level(collector):
    """The grey of the last frame's plain part, from 0 (the dark camera alone) to 1 (the bright one alone)."""
    if not collector.seen:
        return np.nan
    full_range = (collector.seen[-1].frame.planes[0][-10:].mean() - 16) * 255 / 219
    return (full_range - DARK) / (BRIGHT - DARK)


@pytest.mark.realtime
@pytest.mark.parametrize("lost", [0, 1])
def test_a_camera_killed_for_five_seconds_leaves_no_gap_and_is_soon_back(stopwatch, tmp_path, caplog, lost):
    caplog.set_level(logging.INFO)
    with RtspCamera(level=DARK) as first, RtspCamera(level=BRIGHT) as second:
        camera = (first, second)[lost]
        with running(first.url, second.url, output=str(tmp_path / "live.mp4")) as (pipeline, collector):
            wait_until(lambda: abs(level(collector) - 0.5) < 0.03)
            camera.kill()
            time.sleep(5)
            assert level(collector) == pytest.approx(1 - lost, abs=0.03)
            assert source_status(pipeline, lost + 1)["state"] == "lost"
            assert pipeline.source_frames()[lost] is None
            camera.start()
            restarted = time.monotonic()
            wait_until(lambda: abs(level(collector) - 0.5) < 0.03)
            back = time.monotonic()
    assert stopwatch.between(restarted, back) < 5
    assert stopwatch.longest_gap(when for when, _ in collector.seen) < 0.5
    assert stopwatch.longest_gap(np.add(frame_times(tmp_path / "live.mp4"), collector.seen[0].frame.time)) < 0.5
    assert caplog.text.count("is down") == caplog.text.count("is up") == 1


@pytest.mark.realtime
def test_cameras_opened_two_seconds_apart_are_paired_within_one_frame():
    with RtspCamera() as first, RtspCamera() as second:
        second.freeze()
        with running(first.url, second.url) as (pipeline, _):
            time.sleep(2)
            second.thaw()
            wait_until(lambda: all(pipeline.source_frames()))
            pairs = {}

            def enough_pairs():
                if all(frames := pipeline.source_frames()):
                    pairs[frames[0].time] = [read_counter(frame.planes[0]) for frame in frames]
                return len(pairs) >= 60

            wait_until(enough_pairs)
            assert pipeline.status()["skew"] < 1 / 30
    apart = [(one - other + 1) % COUNTER_PERIOD - 1 for one, other in pairs.values()]
    assert max(np.abs(apart)) <= 1


@pytest.mark.realtime
def test_cameras_of_unlike_rates_get_one_clock():
    with RtspCamera() as fast, RtspCamera(rate=9) as slow:
        captures = capture([fast.url, slow.url], 2)
    # On the machine's clock, frame N of a camera leaves at N / rate, counted round and round.
    lates = [
        frames[-1].time - read_counter(frames[-1].planes[0]) / rate
        for frames, rate in zip(captures, (30, 9), strict=True)
    ]
    lap = COUNTER_PERIOD / 90  # which divides both cameras' rounds
    assert abs((lates[0] - lates[1] + lap / 2) % lap - lap / 2) < 1 / 30


@pytest.mark.realtime
def test_a_first_camera_that_is_down_at_the_start_sets_the_size_when_it_comes():
    with RtspCamera(size=(320, 240)) as first, RtspCamera() as second:
        first.kill()
        with running(first.url, second.url, method=None, align="auto") as (_, collector):
            assert collector.more(5)[0].shape == (120, 160)
            first.start()
            wait_until(lambda: collector.seen[-1].frame.shape == (240, 320))
    assert (np.diff([frame.time for _, frame in collector.seen]) > 0).all()


@pytest.mark.realtime
def test_a_slow_thermal_camera_whose_shutter_closes_is_faded_and_not_reconnected(stopwatch):
    with (
        RtspCamera() as visible,
        RtspCamera(rate=9, size=(80, 60)) as thermal,
        running(visible.url, thermal.url, mode="thermal", method=None) as (pipeline, collector),
    ):
        wait_until(lambda: source_status(pipeline, 2)["presence"] == 1)
        thermal.freeze()
        time.sleep(3)
        frozen = source_status(pipeline, 2)
        thermal.thaw()
        thawed = time.monotonic()
        wait_until(lambda: source_status(pipeline, 2)["presence"] == 1)
        assert stopwatch.between(thawed, time.monotonic()) < 5
        assert (frozen["state"], frozen["presence"]) == ("stale", 0)
        assert source_status(pipeline, 2)["reconnects"] == 0
    times = [frame.time for _, frame in collector.seen]
    assert 28 * stopwatch.between(times[0], times[-1]) <= len(times) - 1 <= 32 * (times[-1] - times[0])
