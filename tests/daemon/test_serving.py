"""The streams, with Debian's ffmpeg as the player, and the status and the metrics."""

import io
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from itertools import islice
from urllib.parse import quote

import av
import numpy as np
import pytest
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from streamfuse.daemon.http.metrics import HELP
from streamfuse.daemon.supervisor import idle_status
from streamfuse.settings.live import LiveSettings
from tests.support import ROOT, program
from tests.support.cameras import COUNTER_PERIOD, read_counter, wait_until
from tests.support.daemon import Daemon, write_config

NAME = '../a "b" {c}?#%2F\\<é>'
BASE = f"/pipelines/{quote(NAME, safe='')}"
TOKEN = "a-secret+token/="
VIEWERS = 4
IMPATIENT = (
    "import streamfuse.cli, streamfuse.daemon.http.access as viewers\nviewers._STALL_SECONDS = 3\nstreamfuse.cli.main()"
)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, looping):
    pipelines = {NAME: looping | {"plugins": {"score": {"metrics": ["qabf"]}}}}
    http = {"token": "${TEST_TOKEN}", "hosts": ["cameras.test"], "max_viewers": VIEWERS}
    config = write_config(tmp_path_factory.mktemp("daemon") / "daemon.toml", pipelines, **http)
    command = [sys.executable, "-c", IMPATIENT, "run", config]
    with Daemon(config, env={"TEST_TOKEN": TOKEN}, token=TOKEN, command=command) as daemon:
        daemon.wait_until_healthy()
        daemon.patiently(f"{BASE}/snapshot.jpg")
        yield daemon
    assert "secret" not in daemon.log


def play(url, frames=20):
    """The pictures that ffmpeg decodes, without a complaint."""
    command = [program("ffmpeg"), "-v", "error", "-analyzeduration", "500000", "-i", url, "-frames:v", str(frames)]
    command += ["-fps_mode", "passthrough", "-enc_time_base", "1:90000", "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    done = subprocess.run(command, capture_output=True, timeout=90, stdin=subprocess.DEVNULL)
    assert (done.returncode, done.stderr) == (0, b"")
    return np.frombuffer(done.stdout, np.uint8).reshape(frames, 120, 160)


def assert_fused_and_moving(pictures):
    steps = np.diff([read_counter(picture) for picture in pictures]) % COUNTER_PERIOD
    assert 1 <= np.median(steps) < COUNTER_PERIOD / 4  # forwards, though a busy machine drops frames
    assert np.median(pictures[:, -10]) == pytest.approx(120, abs=4)


def encoders(daemon):
    return {sink["name"] for sink in daemon.status(NAME)["sinks"]}


def test_nothing_is_encoded_unless_somebody_watches(daemon):
    wait_until(lambda: not encoders(daemon))
    with daemon.open(f"{BASE}/stream.ts") as stream:
        assert stream.read(188)[0] == 0x47
        wait_until(lambda: encoders(daemon) == {"HTTP H.264"})
    wait_until(lambda: not encoders(daemon))


@pytest.mark.realtime
@pytest.mark.full
@pytest.mark.parametrize("file", ["stream.ts", "stream.mjpg", "stream.m3u8"])
def test_ffmpeg_plays_with_the_token_in_the_address(daemon, file):
    assert_fused_and_moving(play(daemon.url(f"{BASE}/{file}?token={TOKEN}")))


@pytest.mark.realtime
@pytest.mark.full
@pytest.mark.parametrize("file", ["stream.ts", "stream.m3u8"])
def test_ffmpeg_plays_with_the_token_as_a_password(daemon, file):
    url = daemon.url(f"{BASE}/{file}").replace("//", f"//viewer:{quote(TOKEN, safe='')}@", 1)
    assert_fused_and_moving(play(url))


def test_h264_holds_no_frame_back_and_can_be_joined_every_second(daemon):
    with daemon.open(f"{BASE}/stream.ts") as stream, av.open(stream, format="mpegts", buffer_size=188) as container:
        video = container.streams.video[0]
        packets = list(islice(container.demux(video), 40))
        assert (video.name, video.codec_context.has_b_frames, packets[0].is_keyframe) == ("h264", False, True)
        key_time = 0
        for packet in packets:
            assert packet.pts == packet.dts
            key_time = packet.pts if packet.is_keyframe else key_time
            assert (packet.pts - key_time) * video.time_base < 1


@pytest.mark.realtime
@pytest.mark.full
def test_recorder_that_joins_late_can_copy_the_stream(daemon, tmp_path):
    with daemon.open(f"{BASE}/stream.ts") as earlier:
        earlier.read(4000)
        url = daemon.url(f"{BASE}/stream.ts?token={TOKEN}")
        command = [program("ffmpeg"), "-v", "error", "-analyzeduration", "500000", "-i", url, "-frames:v", "20"]
        done = subprocess.run([*command, "-c", "copy", tmp_path / "copy.mp4"], capture_output=True, timeout=90)
    assert (done.returncode, done.stderr) == (0, b"")
    assert_fused_and_moving(play(tmp_path / "copy.mp4", 15))


@pytest.mark.parametrize(("query", "level"), [("", 120), ("?view=source-1", 80), ("?view=source-2", 160)])
def test_snapshot_shows_the_view(daemon, query, level):
    picture = Image.open(io.BytesIO(daemon.patiently(f"{BASE}/snapshot.jpg{query}")))
    assert (picture.format, picture.size) == ("JPEG", (160, 120))
    assert picture.convert("L").getpixel((80, 110)) == pytest.approx(level, abs=4)


@pytest.mark.parametrize(
    "route",
    ["/pipelines/other/stream.ts", f"{BASE}/snapshot.jpg?view=source-3", f"{BASE}/hls/1.ts", "/static/..%2Fconfig.py"],
)
def test_what_is_not_there_is_not_found(daemon, route):
    assert daemon.get(route).status == 404


def test_viewer_who_does_not_read_holds_up_nobody(daemon):
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", daemon.port))
        stalled.sendall(f"GET {BASE}/stream.mjpg?token={TOKEN} HTTP/1.0\r\n\r\n".encode())
        wait_until(lambda: daemon.status()["viewers"] == 1)
        # Its buffers fill, and in the end it is thrown out. All the while another viewer is served.
        with daemon.open(f"{BASE}/stream.mjpg") as other:
            wait_until(lambda: daemon.status()["viewers"] == 2)
            wait_until(lambda: other.read(8000) and daemon.status()["viewers"] == 1, 120)
            assert b"--frame" in other.read(8000)


def test_one_viewer_too_many_is_refused_at_once(daemon):
    wait_until(lambda: daemon.status()["viewers"] == 0)
    with ExitStack() as viewers:
        assert {viewers.enter_context(daemon.open(f"{BASE}/stream.ts")).status for _ in range(VIEWERS)} == {200}
        for file in "stream.ts", "stream.mjpg", "stream.m3u8", "snapshot.jpg":
            refused = daemon.get(f"{BASE}/{file}")
            assert (refused.status, refused.body) == (503, b"The limit of 4 viewers is reached.\n")
        assert daemon.status()["refused_viewers"] == 4
    assert daemon.patiently(f"{BASE}/snapshot.jpg")


def test_metrics_carry_the_name_as_text_and_the_scores(daemon):
    wait_until(lambda: daemon.status(NAME)["fusion"].get("score"), 120)
    families = text_string_to_metric_families(daemon.get("/metrics").body.decode())
    found = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert found["streamfuse_frames_total", NAME] > 0
    assert found["streamfuse_source_frames_total", NAME, "2"] > 0
    assert 0 < found["streamfuse_score", NAME, "qabf"] <= 1
    assert found["streamfuse_delay_seconds", NAME, "0.99"] > 0


def test_status_and_metrics_are_as_documented(daemon):
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "http.md").read_text()))
    status = daemon.status()
    pipeline = status["pipelines"][NAME]
    assert {*status, *pipeline, *pipeline["sources"][0], *HELP} <= documented
    idle = idle_status(LiveSettings.checked({"sources": "lavfi:testsrc2"}))
    assert set(idle["sources"][0]) == set(pipeline["sources"][0])
