"""The synchroniser on a made-up clock. Each frame's one pixel is the moment that it shows."""

from collections import deque
from itertools import pairwise

import numpy as np
import pytest

from streamfuse.frame import GREY, Frame
from streamfuse.sync.live import Arrival, Synchroniser


def camera(rate=30, phase=0.0, late=0.0, jitter=0.0, silent=(0, 0), seconds=10):
    """`late` is a delay that the frames' times include; `jitter` is one that they do not."""
    random = np.random.default_rng(rate)
    shown = [moment for moment in phase + np.arange(rate * seconds) / rate if not silent[0] <= moment < silent[1]]
    arrivals = np.maximum.accumulate(np.add(shown, late) + random.uniform(0, jitter, len(shown)))
    frames = [Frame((np.full((1, 1), moment),), GREY, moment + late) for moment in shown]
    return [Arrival(frame, arrived, arrived) for frame, arrived in zip(frames, arrivals, strict=True)]


def run(*cameras, offsets=None, work=0.0, transits=None):
    """The synchroniser, and each match with the moment that it was taken."""
    sync = Synchroniser(offsets or [0.0] * len(cameras), tolerance=0.1)
    coming = [(index, arrival) for index, arrivals in enumerate(cameras) for arrival in arrivals]
    coming = deque(sorted(coming, key=lambda item: item[1].received))
    now = 0.0
    taken = []
    while coming:
        now = max(now, min(sync.due(True), coming[0][1].received))
        while coming and coming[0][1].received <= now:
            index, arrival = coming.popleft()
            sync.add(index, arrival, transit=transits[index] if transits else 0.0)
        if match := sync.take(now, True):
            taken.append((now, match))
            now += work
    assert all(earlier.time < later.time for (_, earlier), (_, later) in pairwise(taken))
    return sync, taken


def shown(taken, index):
    return np.array([match.frames[index].planes[0].item() if match.frames[index] else np.nan for _, match in taken])


def presence(taken, index, moment):
    return next(match for now, match in taken if now >= moment).presence[index]


@pytest.mark.parametrize("phase", [0.0, 0.01, 0.016, 0.03])
def test_each_frame_gets_its_nearest_partner_despite_jitter(phase):
    sync, taken = run(camera(jitter=0.02), camera(phase=phase, jitter=0.06))
    assert np.abs(shown(taken, 1) - shown(taken, 0))[5:].max() < 0.02
    assert sync.dropped == 0
    assert len(taken) > 292


def test_a_set_is_out_of_step_if_a_frame_is_missing_but_not_for_ever():
    _, taken = run(camera(), camera(phase=0.016, silent=(2, 2.2)))
    skewed = np.abs(shown(taken, 1) - shown(taken, 0)) > 0.03
    assert skewed.any()
    assert [match.out_of_step for _, match in taken][1:] == list(skewed)[1:]
    behind = [Arrival(held.frame, *[held.arrived + 0.5] * 2) for held in camera()]
    _, taken = run(camera(), behind)
    assert [match.out_of_step for now, match in taken if 1 < now < 9][::120] == [True, False]


def test_cameras_half_a_frame_apart_do_not_flip_between_partners():
    wobbling = [
        Arrival(arrival.frame.at(arrival.frame.time + 0.002 * (-1) ** (index // 3)), arrival.arrived, arrival.arrived)
        for index, arrival in enumerate(camera(phase=1 / 60))
    ]
    _, taken = run(camera(), wobbling)
    assert np.allclose(np.diff(shown(taken, 1))[10:], 1 / 30)


@pytest.mark.parametrize(("late", "offsets"), [((0, 0.4), [0, -0.4]), ((0.4, 0), [0, 0.4]), ((0, 2), [1, -1])])
def test_an_offset_brings_a_late_camera_into_step(late, offsets):
    sync, taken = run(camera(late=late[0]), camera(late=late[1]), offsets=offsets)
    assert np.abs(shown(taken, 1) - shown(taken, 0))[15:-15].max() < 0.001
    assert sync.dropped == 0


@pytest.mark.parametrize(("rates", "lead"), [((30, 9), 0), ((9, 30), 1), ((30, 60), 1), ((25, 30), 0), ((1, 30), 1)])
def test_the_first_source_sets_the_rate_unless_another_is_clearly_faster(rates, lead):
    sync, taken = run(camera(rates[0]), camera(rates[1], phase=0.004))
    taken = [(now, match) for now, match in taken if 3 < now < 9]
    assert np.allclose(np.diff(shown(taken, lead)), 1 / rates[lead])
    assert sync.rate == pytest.approx(rates[lead])
    assert np.abs(shown(taken, 1) - shown(taken, 0)).max() <= (0.7 if min(rates) > 1 else 0.9) / rates[1 - lead]
    assert max(now - match.time for now, match in taken) < 0.12


@pytest.mark.parametrize("night_rate", [1, 3, 15])
def test_the_pace_holds_while_the_first_camera_slows_down_for_the_night(night_rate):
    night = [held for held in camera(night_rate, seconds=13) if held.arrived >= 3]
    sync, taken = run(camera(silent=(3, 13), seconds=16) + night, camera(phase=0.004, seconds=16))
    for second in range(5, 15):
        assert len({*shown([one for one in taken if second <= one[0] < second + 1], 1)}) >= 27
    assert min(match.presence[0] for now, match in taken if now > 4.7) == 1
    assert sync.reference == 0
    assert sync.dropped <= 2


@pytest.mark.parametrize("transits", [(0.1, 0.9), (0.9, 0.1)])
def test_frames_wait_for_a_camera_that_is_known_to_be_further_away(transits):
    cameras = [[Arrival(held.frame, *[held.arrived + late] * 2) for held in camera()] for late in transits]
    sync, taken = run(*cameras, transits=transits)
    assert np.abs(shown(taken, 1) - shown(taken, 0))[30:-30].max() < 0.001
    assert sync.dropped == 0


@pytest.mark.parametrize("rate", [1, 2, 5])
def test_a_very_slow_partner_costs_no_frames_and_no_more_latency_than_the_tolerance(rate):
    sync, taken = run(camera(), camera(rate))
    assert sync.dropped == 0
    assert max(now - match.time for now, match in taken) < 0.1 + 1 / 30
    assert min(match.presence[1] for _, match in taken[90:]) == 1


def test_a_frozen_thermal_camera_is_held_then_faded_then_faded_in():
    sync, taken = run(camera(), camera(9, silent=(3, 6)))
    assert [presence(taken, 1, moment) for moment in (3.3, 4.1, 5.9, 6.7)] == [1, 0, 0, 1]
    assert 0 < presence(taken, 1, 3.7) < 1
    assert 0 < presence(taken, 1, 6.2) < 1
    assert np.abs(np.diff([match.presence[1] for _, match in taken])).max() < 0.1
    assert np.allclose(np.diff(shown(taken, 0)), 1 / 30)
    assert sync.dropped == 0


@pytest.mark.parametrize("other_rate", [9, 30, 60])
@pytest.mark.parametrize("late", [0, 0.4])
def test_the_beat_goes_on_while_the_first_source_is_lost(other_rate, late):
    _, taken = run(camera(silent=(3, 6)), camera(other_rate, late=late), offsets=[0, -late])
    assert np.diff([now for now, _ in taken]).max() < 0.3
    assert sum(4 <= match.time < 5 for _, match in taken) == pytest.approx(max(30, other_rate), abs=1)
    assert [presence(taken, 0, moment) for moment in (2.9, 5.5, 7.2)] == [1, 0, 1]
    assert np.abs(shown(taken, 1) - shown(taken, 0))[-60:-20].max() < 0.7 / min(30, other_rate)


@pytest.mark.parametrize("count", [1, 4])
def test_frames_that_straggle_in_from_a_stalled_first_source_do_not_stop_the_beat(count):
    first = camera(seconds=3)
    _, taken = run(first[:-count] + [Arrival(held.frame, 6, 6) for held in first[-count:]], camera())
    assert np.diff([now for now, _ in taken]).max() < 0.35
    assert count > 1 or presence(taken, 0, 6.3) == 0


def test_nothing_is_made_up_while_every_source_is_lost():
    _, taken = run(camera(silent=(3, 6)), camera(silent=(3, 8)))
    assert not [now for now, _ in taken if 3.4 < now < 6]
    assert presence(taken, 0, 6) == 1
    assert presence(taken, 1, 6) == 0


def test_a_first_source_that_comes_late_takes_over():
    _, taken = run(camera(silent=(0, 6)), camera(9))
    assert taken[0][0] == pytest.approx(3, abs=0.2)
    assert taken[0][1].frames[0] is None
    assert np.allclose(np.diff(shown(taken, 0))[-90:], 1 / 30)


@pytest.mark.parametrize("work", [0.05, 0.4, 2.0])
def test_slow_work_drops_frames_and_keeps_the_latency_low(work):
    sync, taken = run(camera(), camera(), work=work)
    assert max(now - match.time for now, match in taken if now > 2) < 0.1
    assert len(taken) + sync.dropped == pytest.approx(300, abs=2)
    assert max(len(track.frames) for track in sync.tracks) < 30
