"""Crashes, hangs, reloads and the end."""

import signal
import socket
import subprocess

import av
import psutil
import pytest

from tests.support import program
from tests.support.cameras import free_port, wait_until
from tests.support.daemon import START_SECONDS, Daemon, write_config


def pids(daemon):
    return {name: pipeline["pid"] for name, pipeline in daemon.status()["pipelines"].items()}


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def frames_in(path):
    done = subprocess.run([program("ffmpeg"), "-v", "error", "-i", path, "-f", "null", "-"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    with av.open(str(path)) as container:
        return sum(1 for _ in container.decode(video=0))


def faulty(looping, name):
    return looping | {"plugins": {"fault": {"file": f"{name}.fault"}}}


@pytest.mark.realtime
@pytest.mark.full
def test_crash_or_hang_restarts_only_that_pipeline(tmp_path, looping, with_fault_plugin):
    faults = {"crashing": "crash", "hanging": "hang", "frozen": "hang with the GIL"}
    pipelines = {name: faulty(looping, name) for name in faults} | {"healthy": looping}
    pipelines["crashing"] |= {"output": "live.mp4", "overwrite": True}
    with Daemon(write_config(tmp_path / "daemon.toml", pipelines), env=with_fault_plugin) as daemon:
        daemon.wait_until_healthy()
        wait_until(lambda: daemon.status("crashing")["frames"] > 45)
        before = pids(daemon)
        with daemon.open("/pipelines/crashing/stream.mjpg") as viewer:
            for name, fault in faults.items():
                (tmp_path / f"{name}.fault").write_text(fault)
            wait_until(lambda: daemon.status("crashing")["restarts"])
            wait_until(lambda: viewer.read(2000) and daemon.status("crashing")["sinks"][1:], 90)
        wait_until(lambda: daemon.get("/health").status == 503)
        wait_until(lambda: all(daemon.status(name)["restarts"] for name in faults), 90)
        daemon.wait_until_healthy()
        assert [name for name, pid in pids(daemon).items() if pid == before[name]] == ["healthy"]
        assert all(is_gone(before[name]) for name in faults)
        assert "died (Killed)" in daemon.status("crashing")["last_failure"]
        assert all("hung" in daemon.status(name)["last_failure"] for name in ("hanging", "frozen"))
        assert "[crashing] a plug-in prints" in daemon.log
    assert len(list(tmp_path.glob("live*.mp4"))) == 2, "the restart must not overwrite the first recording"


@pytest.mark.full
def test_pipeline_that_cannot_start_is_retried_ever_more_slowly(tmp_path, looping):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        pipeline = looping | {"output": f"tcp://127.0.0.1:{taken.getsockname()[1]}"}
        with Daemon(write_config(tmp_path / "daemon.toml", {"yard": pipeline})) as daemon:
            daemon.wait_for_log("Restarting in 1 s", START_SECONDS)
            assert "Restarting in 0.5 s" in daemon.log
            assert "in use" in daemon.status("yard")["last_failure"]
            assert daemon.get("/health").status == 503
            taken.close()
            daemon.wait_until_healthy()


def test_no_child_outlives_a_killed_daemon_even_if_it_hangs(tmp_path, looping, with_fault_plugin):
    config = write_config(tmp_path / "daemon.toml", {"yard": faulty(looping, "yard")})
    with Daemon(config, env=with_fault_plugin) as daemon:
        daemon.wait_until_healthy()
        (fault := tmp_path / "yard.fault").write_text("hang with the GIL")
        wait_until(lambda: not fault.exists())
        children = psutil.Process(daemon.process.pid).children(recursive=True)
        assert children
        daemon.process.kill()
        wait_until(lambda: all(is_gone(child.pid) for child in children), 10)


@pytest.mark.full
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_signal_closes_every_file(ending, tmp_path, looping):
    pipelines = {"yard": looping | {"output": ["yard.mp4", "yard.mkv"]}}
    with Daemon(write_config(tmp_path / "daemon.toml", pipelines)) as daemon:
        daemon.wait_until_healthy()
        with daemon.open("/pipelines/yard/stream.ts"):
            wait_until(lambda: min(sink["frames"] for sink in daemon.status("yard")["sinks"][:2]) > 10)
            status = daemon.status("yard")
            daemon.process.send_signal(ending)
            assert daemon.process.wait(30) == 0
    assert is_gone(status["pid"])
    assert "Error" not in daemon.log
    for sink in status["sinks"][:2]:
        assert frames_in(tmp_path / sink["name"]) >= sink["frames"]


@pytest.mark.realtime
@pytest.mark.full
def test_daemon_ends_when_every_pipeline_has_finished(tmp_path, looping):
    pipelines = {"node": {"sources": looping["sources"][:1], "duration": 1, "output": "node.mp4"}}
    with Daemon(write_config(tmp_path / "daemon.toml", pipelines)) as daemon:
        assert daemon.process.wait(START_SECONDS) == 0
    assert 1 < frames_in(tmp_path / "node.mp4") <= 17


@pytest.mark.full
def test_overwrite_replaces_an_earlier_recording_but_a_reload_does_not(tmp_path, looping):
    (tmp_path / "yard.mp4").write_bytes(b"from before the daemon")
    pipeline = looping | {"output": "yard.mp4", "overwrite": True}
    with Daemon(write_config(tmp_path / "daemon.toml", {"yard": pipeline})) as daemon:
        for name in "yard", "renamed":
            write_config(daemon.config, {name: pipeline})
            daemon.reload()
            daemon.wait_until_healthy()
            wait_until(lambda name=name: daemon.status(name)["sinks"][0]["frames"] > 5)
    assert min(frames_in(tmp_path / "yard.mp4"), frames_in(tmp_path / "yard-2.mp4")) > 5


def test_reload_restarts_only_what_changed_and_survives_a_bad_file(tmp_path, looping):
    config = write_config(tmp_path / "daemon.toml", {"kept": looping, "changed": looping, "removed": looping})
    with Daemon(config) as daemon:
        daemon.wait_until_healthy()
        before = pids(daemon)

        config.write_text(config.read_text().replace('"method"', '"methd"'))
        assert "did you mean 'method'" in daemon.reload()
        assert "methd" in daemon.status()["config_error"]
        assert b"streamfuse_config_ok 0.0" in daemon.get("/metrics").body

        pipelines = {"kept": looping | {"mode": "focus"}, "changed": looping | {"tolerance": 0.25}, "added": looping}
        with socket.create_server(("127.0.0.1", 0)) as taken:
            write_config(config, pipelines, listen=taken.getsockname()[1], token="not-in-force")
            assert "already in use" in daemon.reload()
        assert pids(daemon) == before

        write_config(config, pipelines)
        with daemon.open("/pipelines/kept/stream.mjpg") as kept, daemon.open("/pipelines/removed/stream.ts"):
            assert "stopped 'removed', restarted 'changed', started 'added'" in daemon.reload()
            wait_until(lambda: daemon.status()["viewers"] == 1)
            assert kept.read(2000)
        daemon.wait_until_healthy()
        after = pids(daemon)
        assert list(after) == list(pipelines)
        assert [name for name in before if not is_gone(before[name])] == ["kept"]
        assert daemon.status()["config_error"] is None

        write_config(config, pipelines, listen=(port := free_port()), token="a-new-token")
        with daemon.open("/pipelines/kept/stream.ts"):
            assert "no pipeline changed" in daemon.reload()
            assert (daemon.port, daemon.get("/status").status) == (port, 401)
            daemon.token = "a-new-token"
            wait_until(lambda: daemon.status()["viewers"] == 0)
        assert pids(daemon) == after
