"""Frozen pictures, refused logins, snapshots, slow decoding and hardware decoders, on the fake clock."""

import threading
import time
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest

from streamfuse.errors import InputError
from streamfuse.frame import GREY, Frame
from streamfuse.pipeline.live.capture import capture
from streamfuse.settings.live import SourceSettings
from streamfuse.sources.live import demuxer, hardware, make_source
from streamfuse.sources.live.base import Packet, Source
from streamfuse.sources.live.demuxer import GapCounter
from streamfuse.sources.live.frozen import FreezeDetector
from streamfuse.sources.live.reader import SourceReader, start_together
from tests.support.cameras import counter_picture, free_port, read_counter, wait_until, write_counter
from tests.support.live import running, source_status
from tests.support.scripted_camera import ScriptedCamera, SnapshotCamera

RATE = 10
SCENE = cv2.resize(np.random.default_rng(0).uniform(40, 220, (6, 8)), (64, 48), interpolation=cv2.INTER_CUBIC)


@contextmanager
def reading(*sources):
    made = [make_source(SourceSettings.from_text(one)) if isinstance(one, str) else one for one in sources]
    readers = [SourceReader(source, number, lambda *_: None) for number, source in enumerate(made, 1)]
    start_together(readers)
    try:
        yield readers
    finally:
        for reader in readers:
            reader.stop()
            reader.join(time.monotonic() + 5)


def sensor(frozen=(0, 0), noise=1.0, moving=False, scene=SCENE, seconds=24):
    random = np.random.default_rng(1)
    for index in range(seconds * RATE):
        if not index or not frozen[0] <= index / RATE < frozen[1]:
            picture = np.roll(scene, index * moving, 1) + random.normal(0, noise, scene.shape)
        yield picture.clip(0, 255).astype(np.uint8)


def through_h264(pictures, keyframe_interval, rate_control=None):
    """By default, compressed so hard that predicted frames carry no noise."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = SCENE.shape
    encoder.pix_fmt = "gray"
    encoder.time_base = Fraction(1, RATE)
    encoder.thread_count = 1
    encoder.options = {"preset": "ultrafast", "tune": "zerolatency", "g": str(keyframe_interval * RATE)}
    encoder.options |= rate_control or {"qp": "28"}
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for picture in pictures:
        (packet,) = encoder.encode(av.VideoFrame.from_ndarray(picture, "gray"))
        yield decoder.decode(packet)[0].to_ndarray()[: len(SCENE)], packet.is_keyframe


def frozen_times(pictures, keyframe_interval, others_move=True):
    frames = through_h264(pictures, keyframe_interval) if keyframe_interval else ((one, True) for one in pictures)
    detector = FreezeDetector(5)
    detector.meet(other := FreezeDetector(5))
    times = []
    for index, (luma, is_keyframe) in enumerate(frames):
        other.moved_at = index / RATE * others_move
        detector.update(luma, is_keyframe, index / RATE)
        times += [index / RATE] * (detector.frozen_at is not None)
    return times


@pytest.mark.parametrize("keyframe_interval", [0, 1, 4])
@pytest.mark.parametrize("moving", [False, True])
def test_a_frozen_picture_is_flagged_within_10_s_until_it_thaws(keyframe_interval, moving):
    times = frozen_times(sensor((4.1, 16), moving=moving, seconds=28), keyframe_interval)
    assert 9 < times[0] < 14.1
    assert times == pytest.approx(np.arange(len(times)) / RATE + times[0])
    assert 15.8 < times[-1] < (16.5 if moving else 17 + 2 * keyframe_interval)


@pytest.mark.parametrize("keyframe_interval", [0, 1, 8])
@pytest.mark.parametrize("shutter", [(0, 0), (7.9, 10.9)])
def test_a_still_scene_and_a_shutter_are_no_fault_even_if_another_camera_sees_motion(keyframe_interval, shutter):
    assert not frozen_times(sensor(shutter), keyframe_interval)


def test_a_drawn_picture_is_no_fault_while_nothing_moves_and_a_black_one_never_is():
    assert not frozen_times(sensor(noise=0), 1, others_move=False)
    assert not frozen_times(sensor(noise=0, scene=0 * SCENE), 1)


def test_a_sensor_that_loses_its_noise_is_frozen_even_in_a_still_scene():
    assert 13 < frozen_times(sensor((8, 99)), 0, others_move=False)[0] < 14


def with_clock(pictures):
    for index, picture in enumerate(pictures):
        yield cv2.putText(picture.copy(), f"{index // RATE:02}", (1, 6), 0, 0.2, 255)


def frozen_beside(frames, others, alike=True):
    """The times at which a camera counts as frozen, beside one that shows the other pictures."""
    detector, other = FreezeDetector(5), FreezeDetector(5)
    detector.meet(other, alike=alike)
    times = []
    for index, ((luma, is_keyframe), theirs) in enumerate(zip(frames, others, strict=True)):
        other.update(theirs, True, index / RATE)
        detector.update(luma, is_keyframe, index / RATE)
        times += [index / RATE] * (detector.frozen_at is not None)
    return times


def test_a_clock_in_a_frozen_picture_is_no_sign_of_life():
    assert 13 < frozen_times(with_clock(sensor((8, 99))), 0, others_move=False)[0] < 14
    assert not frozen_times(with_clock(sensor()), 1)


@pytest.mark.parametrize(
    "rate_control", [{"qp": "28"}, {"crf": "28"}, {"b": "20k", "maxrate": "20k", "bufsize": "20k"}]
)
@pytest.mark.parametrize("alike", [False, True])
def test_a_freeze_shows_in_the_motion_that_it_misses_although_its_key_frames_differ(rate_control, alike):
    frames = through_h264(with_clock(sensor((4.1, 16), moving=True)), 2, rate_control)
    times = frozen_beside(frames, sensor(moving=True), alike)
    assert 9 < times[0] < 11
    assert times == pytest.approx(np.arange(len(times)) / RATE + times[0])
    assert 15.8 < times[-1] < 16.5


def flickering(pictures, place, when):
    for index, picture in enumerate(pictures):
        picture[place] = 255 * (index // 3 % 2) if when(index / RATE) else 128
        yield picture


def test_motion_that_only_the_other_camera_can_see_is_no_fault():
    def room():
        return flickering(sensor(seconds=40), np.s_[16:32, 20:30], lambda now: now < 6 or 20 < now < 24)

    def frozen(place, when, alike=True):
        return frozen_beside(through_h264(room(), 1), flickering(room(), place, when), alike)

    assert not frozen(np.s_[16:32, 52:], lambda now: now > 8), "outside the view"
    assert not frozen(np.s_[16:26, 20:30], lambda now: True, alike=False), "a screen"
    assert frozen(np.s_[16:26, 20:30], lambda now: True), "a screen that this camera must see too"


class Played(Source):
    """Each connection gives these pictures from the present moment on. Decoding one takes `work` seconds."""

    work = 0.0

    def __init__(self, pictures, text="a", keyframe_interval=1):
        super().__init__(SourceSettings.from_text(text))
        self._pictures = list(pictures)
        self._every = keyframe_interval
        self._began = time.monotonic()

    def receive(self, stop):
        for count, picture in enumerate(self._pictures[round((time.monotonic() - self._began) * RATE) :]):
            if stop.wait(1 / RATE):
                return
            now = time.monotonic()
            yield Packet(now, partial(self._decode, picture, now), 1, count % self._every == 0)

    def _decode(self, picture, now):
        time.sleep(self.work)
        return [Frame((picture,), GREY, now)]


def test_a_camera_that_stays_frozen_stays_out_and_is_reopened_seldom(fake_clock, caplog):
    pictures = partial(sensor, moving=True, seconds=50)
    sources = Played(pictures()), Played(pictures((1, 99))), Played(pictures((1, 99)), "a#frozen_after=0")
    with reading(*sources) as readers:
        time.sleep(8)
        delivered = readers[1].frames.count
        time.sleep(37)
        assert [reader.state for reader in readers] == ["live", "frozen", "live"]
        assert readers[1].frames.count == delivered
        assert readers[1].status()["reconnects"] == 2
    assert caplog.text.count("is frozen") == 1


def test_a_decoder_that_is_behind_for_a_while_loses_nothing(fake_clock):
    source = Played(sensor(moving=True), keyframe_interval=8 * RATE)
    with reading(source) as (reader,):
        source.work = 0.3
        wait_until(lambda: reader.backlog > 3)
        source.work = 0
        wait_until(lambda: reader.state == "ended")
    assert (reader.frames.count, reader.dropped.count) == (24 * RATE, 0)


def test_a_camera_is_not_called_down_while_its_packets_are_dropped_here(fake_clock, caplog):
    source = Played(sensor(moving=True), "a#timeout=1", keyframe_interval=10 * RATE)
    source.work = 0.5
    with reading(source) as (reader,):
        wait_until(lambda: reader.state == "ended")
    assert reader.dropped.count > 100
    assert (reader.status()["reconnects"], caplog.text) == (0, "")


@pytest.mark.parametrize("channels", [1, 4])
def test_a_wrong_password_is_tried_twice_and_then_after_ever_longer_pauses(fake_clock, caplog, channels):
    fake_clock.ignore("camera-")
    with ScriptedCamera(password="Kx-old") as camera:
        camera.password = "Kx-new"
        with reading(*(f"{camera.url}?channel={number}" for number in range(channels))) as readers:
            counts = [time.sleep(seconds) or camera.failed_logins for seconds in (300, 400, 1000, 200)]
            statuses = [reader.status() for reader in readers]
    assert counts == [2, 3, 3, 4]
    assert all(one["error"] == "it refuses the login" and one["login_pause"] > 2000 for one in statuses)
    assert "the next try is in 10 minutes, or at a reload" in caplog.text


def test_a_camera_that_is_only_down_is_tried_without_long_pauses(fake_clock):
    with reading(f"rtsp://admin:Kx-old@127.0.0.1:{free_port()}/a") as (reader,):
        time.sleep(10)
        assert (reader.status()["error"], reader.status()["login_pause"]) == ("Connection refused", 0)


@pytest.mark.parametrize(
    ("name", "options", "rate"),
    [
        ("snap.jpg", "", 2),
        ("snap.jpg", "#loop#rate=4", 4),
        ("cgi/image", "#rate=4", 4),
        ("a.png", "#rate=0.125", 0.125),
    ],
)
def test_a_snapshot_address_is_polled_at_its_rate(fake_clock, name, options, rate):
    fake_clock.ignore("camera-")
    with SnapshotCamera(name) as camera, running(camera.url + options) as (pipeline, collector):
        frames = collector.more(5)
        status = source_status(pipeline, 1)
    assert np.diff(camera.requests) == pytest.approx(1 / rate, abs=0.01)
    assert np.diff([frame.time for frame in frames]) == pytest.approx(1 / rate, abs=0.01)
    assert (status["state"], status["reconnects"]) == ("live", 0)


def test_a_rate_that_a_stream_cannot_follow_is_reported(caplog):
    make_source(SourceSettings.from_text("rtsp://127.0.0.1/a#rate=5"))
    assert "sets its own rate" in caplog.text


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [
        ([*range(20), *range(21, 40), *range(43, 70)], 4),
        ([group + late for group in range(0, 60, 3) for late in (2, 0, 1) if group + late != 31], 1),
        ([*range(30), *range(30, 330, 10), *range(330, 360)], 0),
        (np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 500)), 0),
        ([*range(30), *range(9000, 9030)], 0),
    ],
    ids=["gaps", "b-frames", "change of rate", "jitter", "jump"],
)
def test_lost_frames_are_found_in_the_timestamps(numbers, lost):
    counter = GapCounter()
    assert sum(counter.add(number / 30) for number in numbers) == lost


def h264_source(tmp_path, hwaccel):
    """A file that is read like a device, as fast as it can be."""
    file = write_counter(tmp_path / "counter.ts", frames=60)
    source = make_source(SourceSettings.from_text(f"http://127.0.0.1/unused#hwaccel={hwaccel}"))
    source.open = lambda: av.open(str(file))
    return source


@pytest.mark.parametrize("b_frames", [0, 2])
@pytest.mark.parametrize(("starved", "threaded"), [(7, 7), (55, 60)], ids=["from its start", "at a key frame"])
def test_a_decoder_changes_its_threads_and_gives_every_picture_once(
    fake_clock, monkeypatch, tmp_path, b_frames, starved, threaded
):
    monkeypatch.setattr(demuxer, "MIN_THREADED_PIXELS", 160 * 120)
    path = str(tmp_path / "counter.ts")
    with av.open(path, "w") as container:
        options = {"preset": "ultrafast", "g": "60", "bf": str(b_frames), "sc_threshold": "0"}
        stream = container.add_stream("libx264", 30, options, width=160, height=120)
        for count in range(130):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(counter_picture(count), "gray")))
        container.mux(stream.encode())
    source = make_source(SourceSettings.from_text("http://127.0.0.1/unused"))
    source.open = lambda: av.open(path)
    counts = []
    threads = []
    for index, packet in enumerate(source.receive(threading.Event())):
        source.wants_threads = starved <= index < 100
        counts += [read_counter(frame.planes[0]) for frame in packet.decode()]
        threads.append(source.threads[1])
    assert counts == list(range(130 - b_frames))
    assert threads == [1] * threaded + [4] * (120 - threaded) + [1] * 10


class Threaded(Source):
    """Gives each frame three packets late, as a decoder with four threads does."""

    def receive(self, stop):
        self.threads[1] = 4
        frames = []
        while not stop.wait(1 / RATE):
            frames.append(Frame((SCENE.astype(np.uint8),), GREY, time.monotonic()))
            yield Packet(time.monotonic(), partial(list, frames[-4:-3]), 1)
            self.sent = frames


def test_frames_that_decoder_threads_hold_back_keep_their_times(fake_clock):
    source = Threaded(SourceSettings.from_text("a"))
    with reading(source) as (reader,):
        given = []
        reader._deliver = lambda frame, arrived: given.append((frame.time, arrived))
        wait_until(lambda: len(given) > 20)
    captured = [frame.time for frame in source.sent[: len(given)]]
    assert pytest.approx(np.array([captured, captured]), abs=1e-3) == np.array(given).T
    assert (reader.transit, reader.status()["decoder_threads"]) == (pytest.approx(3 / RATE, abs=1e-3), 4)


@pytest.mark.parametrize("hwaccel", ["auto", "rkmpp"])
def test_decoding_says_so_if_it_falls_back_to_software(fake_clock, tmp_path, hwaccel):
    with reading(h264_source(tmp_path, hwaccel)) as (reader,):
        wait_until(lambda: reader.state == "ended")
    status = reader.status()
    assert status["frames"] >= 58
    assert (status["decoder"] == "software") == any("decoded in software" in text for text in status["warnings"])


@pytest.mark.parametrize(
    ("good", "silent", "frames"), [(99, False, 58), (0, False, 58), (20, False, 48), (0, True, 28)]
)
def test_software_takes_over_from_a_hardware_decoder_that_breaks(
    fake_clock, tmp_path, monkeypatch, good, silent, frames
):
    real = av.CodecContext.create("h264", "r")
    real.thread_count = 1
    packets = []

    def decode(packet):
        packets.append(packet)
        if len(packets) > good and not silent:
            raise av.error.ExternalError(5, "the GPU is lost")
        return [] if silent else real.decode(packet)

    monkeypatch.setattr(hardware, "open_decoder", lambda *_: SimpleNamespace(decode=decode))
    with reading(h264_source(tmp_path, "cuda")) as (reader,):
        wait_until(lambda: reader.state == "ended")
    assert reader.frames.count >= frames
    assert (reader.status()["decoder"], len(reader.status()["warnings"])) == (
        ("cuda", 0) if good > 60 else ("software", 1)
    )


def test_an_unknown_hwaccel_is_refused_at_once():
    with pytest.raises(InputError, match="did you mean 'cuda'"):
        capture(["rtsp://127.0.0.1/a#hwaccel=kuda"], 1)


class Stamped(Source):
    """Its own clock says that each frame took `delay` seconds to arrive."""

    delay = 0.05

    def receive(self, stop):
        while not stop.wait(1 / RATE):
            now = time.monotonic()
            frame = Frame((SCENE.astype(np.uint8),), GREY, now - self.delay)
            yield Packet(now, partial(list, [frame]), 1, timestamp=frame.time, sender_offset=0.0)


def test_a_late_camera_is_reported_only_while_that_lasts(fake_clock):
    late, prompt = (Stamped(SourceSettings.from_text(f"{name}#clock=sender#frozen_after=0")) for name in "ab")
    late.delay = 0.5
    with reading(late, prompt):
        time.sleep(3)
        assert not late.warnings
        wait_until(lambda: late.warnings, 10)
        for late.delay in np.linspace(0.5, 0.05, 20):
            time.sleep(0.2)
        assert (late.warnings, prompt.warnings) == ({}, {})
