import json
import re
import time

import numpy as np
import pytest
import zmq

from streamfuse.errors import InputError
from streamfuse.media.convert import from_array
from streamfuse.net import wire
from streamfuse.net.endpoint import make_keys
from streamfuse.pipeline.live import check_live
from streamfuse.settings.live import LiveSettings
from tests.support import ROOT
from tests.support.cameras import free_port, wait_until
from tests.support.live import PATTERN, frame_times, running, source_status

DEEP = "lavfi:testsrc2=size=160x120:rate=30#pixel_format=gray16le"


@pytest.fixture
def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("node", "daemon", "stranger"):
        make_keys(name)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_frames_cross_without_loss(endpoint, transport, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place = endpoint if transport == "tcp" else "ipc://frames"
    with running(DEEP, output=place) as (_, sent), running(place) as (_, received):
        frame = received.more(10)[-1]
    assert frame.colour.bits == 16
    assert any(np.array_equal(frame.planes[0], original.planes[0]) for _, original in sent.seen)


def test_a_subscriber_carries_on_when_its_publisher_starts_again(endpoint):
    with running(endpoint) as (_, received):
        for _ in range(2):
            with running(PATTERN, output=endpoint):
                received.more(5)
    assert (np.diff([frame.time for _, frame in received.seen]) > 0).all()


def test_malformed_messages_are_counted_and_dropped(endpoint):
    good = wire.pack(from_array(np.full((4, 6), 7, np.uint8)))

    def header(**changes):
        return json.dumps(json.loads(good[0]) | changes).encode()

    bad = [
        [b""],
        [b"\xff\x00 not JSON", good[1]],
        [b"[]", good[1]],
        [good[0]],
        [good[0], b"short"],
        [*good, good[1]],
        [header(version=2), good[1]],
        [header(rows=60_000, columns=60_000), good[1]],
        [header(rows=-4, columns=-6), good[1]],
        [header(time=float("nan")), good[1]],
        [header(time=1e300), good[1]],
        [header(padding="x" * 5000), good[1]],
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger = 0
        publisher.bind(endpoint)
        with running(f"{endpoint}#timeout=60") as (pipeline, received):
            assert publisher.poll(20_000)
            for message in [*bad, good]:
                publisher.send_multipart(message)
            wait_until(lambda: received.seen)
            status = source_status(pipeline, 1)
    assert (status["malformed"], status["frames"], status["reconnects"]) == (len(bad), 1, 0)
    assert (received.seen[0].frame.planes[0] == 7).all()


def test_a_recording_of_timestamps_that_repeat_jump_and_reverse_rises_in_real_time(fake_clock, endpoint, tmp_path):
    stamps = np.concatenate([np.arange(15), np.full(15, 14), 9000 + np.arange(15), -np.arange(15)]) / 30
    picture = from_array(np.zeros((48, 64), np.uint8))
    path = tmp_path / "live.mkv"
    fake_clock.ignore("streamfuse-receive")
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger = 0
        publisher.bind(endpoint)
        with running(endpoint, output=path) as (pipeline, _):
            assert publisher.poll(20_000)
            began = time.monotonic()
            for count, stamp in enumerate(stamps, 1):
                publisher.send_multipart(wire.pack(picture.at(stamp)))
                fake_clock.hold_until(lambda count=count: source_status(pipeline, 1)["frames"] == count)
                time.sleep(1 / 30)
            spent = time.monotonic() - began
    times = frame_times(path)
    assert len(times) > 45
    assert np.diff(times).min() >= 0
    assert times[-1] == pytest.approx(spent, abs=0.5)


def test_only_a_trusted_key_gets_frames(endpoint, keys):
    with (
        running(PATTERN, output=f"{endpoint}#key=node.key_secret#trust=daemon.key"),
        running(f"{endpoint}#key=stranger.key_secret#trust=node.key") as (_, unknown),
        running(f"{endpoint}#key=daemon.key_secret#trust=stranger.key") as (_, misled),
        running(endpoint) as (_, keyless),
        running(f"{endpoint}#key=daemon.key_secret#trust=node.key") as (_, trusted),
    ):
        trusted.more(30)
    assert unknown.seen == misled.seen == keyless.seen == []


@pytest.mark.parametrize(
    ("side", "text", "message"),
    [
        ("output", "tcp://*:5555", "not on loopback"),
        ("output", "zmq://0.0.0.0:5555", "not on loopback"),
        ("sources", "tcp://node.invalid:5555", "not on loopback"),
        ("output", "tcp://127.0.0.1:5555#key=node.key_secret", "needs both"),
        ("output", "tcp://127.0.0.1:5555#key=node.key#trust=daemon.key", "holds no secret key"),
        ("output", "tcp://127.0.0.1:5555#key=absent#trust=daemon.key", "no key file absent"),
        ("output", f"tcp://127.0.0.1:5555#key={__file__}#trust=daemon.key", "not a key file"),
        ("sources", "tcp://127.0.0.1:5555#key=daemon.key_secret#trust=.", "one publisher"),
        ("output", "tcp://127.0.0.1", "not a ZeroMQ endpoint"),
    ],
)
def test_an_unsafe_or_wrong_endpoint_is_refused_before_any_socket_opens(keys, side, text, message):
    with pytest.raises(InputError, match=message):
        check_live(LiveSettings.checked({"sources": PATTERN, side: text}), relay=True)


def test_a_taken_port_or_path_is_refused(endpoint, tmp_path, monkeypatch):
    (file := tmp_path / "notes").write_text("mine")
    monkeypatch.chdir(tmp_path)
    with running(PATTERN, output=[endpoint, "ipc://frames"]):
        for place in (endpoint, "ipc://frames", "ipc://notes"):
            with pytest.raises(InputError, match="Cannot listen"), running(PATTERN, output=place):
                pass
    assert file.read_text() == "mine"


def test_the_example_in_the_manual_reads_frames(endpoint, capsys):
    example = re.search(r"```\w+\n(import json.*?)```", (ROOT / "docs/zeromq.md").read_text(), re.DOTALL)[1]
    assert len(example.strip().splitlines()) <= 10
    began = time.monotonic()
    with running(PATTERN, output=endpoint):
        exec(example.replace("tcp://127.0.0.1:5555", endpoint).replace("while True", "for _ in range(3)"), {})
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert len(lines) == 3
    assert all(began < float(moment) < time.monotonic() and 60 < float(level) < 200 for moment, level in lines)
