import numpy as np
import pytest

from streamfuse.sync.live import StreamClock

CAPTURED = 1000 + np.arange(600) / 30
JITTER = np.random.default_rng(0).exponential(0.01, len(CAPTURED))


def place(stamps, arrivals, bursts=False):
    clock = StreamClock(bursts=bursts)
    times = [
        clock.capture_time(stamp, arrival)
        for stamp, arrival in zip(stamps, np.maximum.accumulate(arrivals), strict=True)
    ]
    return np.array(times, float)


def test_the_opening_burst_is_skipped_and_does_not_set_the_clock():
    stamps = CAPTURED - CAPTURED[0]
    stamps[0] = np.nan
    times = place(stamps, np.maximum(CAPTURED + JITTER, CAPTURED[30]), bursts=True)
    assert np.isnan(times[:30]).all()
    assert np.abs(times - CAPTURED)[35:].max() < 0.015
    assert np.abs(times - CAPTURED)[90:].max() < 0.002


def test_frames_held_up_by_the_network_keep_their_capture_times():
    arrivals = CAPTURED + JITTER
    arrivals[200] += 4.5
    assert np.abs(place(CAPTURED - 7, arrivals) - CAPTURED)[60:].max() < 0.015


@pytest.mark.parametrize("jump", [-3600, -1 / 30, 0.5, 3600])
def test_a_jump_in_the_timestamps_does_not_show(jump):
    stamps = CAPTURED + np.where(np.arange(600) >= 300, jump, 0)
    times = place(stamps, CAPTURED + JITTER)
    assert (np.diff(times) > 0).all()
    assert np.abs(times - CAPTURED).max() < 0.05


@pytest.mark.parametrize("stamp", [0.0, np.nan])
def test_timestamps_that_never_move_give_way_to_arrivals(stamp):
    times = place(np.full(600, stamp), CAPTURED, bursts=True)
    assert np.array_equal(times[65:], CAPTURED[65:])


def test_a_clock_that_stood_still_is_anchored_afresh_within_a_second():
    captured = CAPTURED + np.where(np.arange(600) >= 300, 3, 0)
    times = place(CAPTURED, captured + JITTER)
    assert (np.diff(times) > 0).all()
    assert np.abs(times - captured)[330:].max() < 0.015


@pytest.mark.parametrize("drift", [-1e-3, 1e-3])
def test_drift_does_not_add_up(drift):
    captured = np.arange(30 * 600) / 30
    assert np.abs(place(captured * (1 + drift), captured) - captured).max() < 0.005
