import re
import signal
import stat
import subprocess
import time
from contextlib import contextmanager

import av
import pytest

from tests.support.cameras import COUNTER_PERIOD, RtspCamera, RtspServer, free_port, read_counter, wait_until
from tests.support.command import STREAMFUSE, refusal, streamfuse
from tests.support.live import PATTERN, frame_times, running


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([*STREAMFUSE, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.realtime
def test_a_run_ends_at_its_duration_with_a_summary(tmp_path):
    down = f"rtsp://127.0.0.1:{free_port()}/a"
    said = streamfuse("fuse", PATTERN, PATTERN, down, "-o", tmp_path / "live.mp4", "--duration", 1).stderr
    times = frame_times(tmp_path / "live.mp4")
    assert times[-1] == pytest.approx(29 / 30, abs=0.2)
    assert f"Fused {len(times)} frames" in said
    assert said.count("Source 3") == 1


@pytest.mark.full
def test_no_secret_shows_when_every_network_source_and_output_fails():
    def down():
        return f"127.0.0.1:{free_port()}"

    with RtspCamera(password="right") as camera, RtspServer(password="right") as server:
        sources = [f"rtsp://admin:Kx@7#v/Qz@127.0.0.1:{camera.port}/stream", f"http://{down()}/a?token=KxQz1"]
        sources += [f"srt://{down()}?passphrase=KxQz"]  # too short, so that FFmpeg complains of it
        outputs = [f"rtsp://admin:Kx%407%23v%2FQz@127.0.0.1:{server.port}/stream", f"rtmp://{down()}/live/KxQz2"]
        outputs += [f"srt://{down()}#ffmpeg.passphrase=KxQz3"]
        said = ""
        with started("fuse", PATTERN, *sources, *(f"-o{url}" for url in outputs), stdout=subprocess.PIPE) as process:
            while said.count("will be retried") < len(sources + outputs):
                said += (line := process.stderr.readline())
                assert line, said
            process.terminate()
            said += "".join(process.communicate(timeout=20))
    assert said.count("refuses the login") >= 2
    assert not re.search("Kx|Qz", said), said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_recording_and_exits_with_0(tmp_path, number):
    with started("fuse", PATTERN, PATTERN, "-o", path := tmp_path / "live.mkv") as process:
        wait_until(lambda: frame_times(path), 400)
        process.send_signal(number)
        said = process.communicate(timeout=20)[1]
    assert process.returncode == 0
    assert f"live.mkv: {len(frame_times(path))} frames" in said


@pytest.mark.realtime
@pytest.mark.full
def test_after_kill_9_recordings_play_up_to_their_last_two_seconds(stopwatch, tmp_path):
    paths = [tmp_path / "live.mp4", tmp_path / "live.mkv"]
    with RtspCamera() as camera, started("fuse", camera.url, camera.url, "-o", paths[0], "-o", paths[1]) as process:
        wait_until(lambda: all(map(frame_times, paths)), 400)
        time.sleep(2.7)  # so that the kill does not come just after a write
        wait_until(lambda: all(len(frame_times(path)) > 45 for path in paths))
        process.kill()
        killed = time.monotonic()
    for path in paths:
        assert len(frame_times(path)) > 45
        with av.open(path) as container:
            *_, last = container.decode(video=0)
        lost_frames = (int(killed * 30) - read_counter(last.to_ndarray(format="gray"))) % COUNTER_PERIOD
        assert stopwatch.between(killed - lost_frames / 30, killed) < 2


@pytest.mark.full
def test_a_run_with_a_duration_fails_if_no_source_ever_answers(tmp_path):
    down = f"rtsp://127.0.0.1:{free_port()}/a"
    said = streamfuse("fuse", down, down, "-o", tmp_path / "live.mp4", "--duration", 0.1, code=1).stderr
    assert "No source gave a picture" in said
    assert not list(tmp_path.iterdir())


def test_wrong_live_runs_are_refused(tmp_path):
    (path := tmp_path / "live.mp4").touch()
    assert "exists" in refusal("fuse", PATTERN, PATTERN, "-o", path)
    assert "at least 2" in refusal("fuse", PATTERN, "-o", tmp_path / "new.mp4")
    assert "is for files" in refusal("fuse", PATTERN, PATTERN, "-o", tmp_path / "new.mp4", "--end", "longest")


def test_a_capture_node_with_fresh_keys_feeds_a_pipeline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = streamfuse("keys", "node", "daemon").stderr
    secret = tmp_path / "node.key_secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert secret.read_text().split('"')[-2] not in said
    assert "exists" in refusal("keys", "node")
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with (
        started("publish", PATTERN, endpoint, "--key", secret, "--trust", "daemon.key") as node,
        running(f"{endpoint}#key=daemon.key_secret#trust=node.key") as (_, collector),
    ):
        assert collector.more(10)[0].shape == (120, 160)
        node.terminate()
        assert "Sent" in node.communicate(timeout=20)[1]
        assert node.returncode == 0
