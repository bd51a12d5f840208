"""The edges of `streamfuse demo --live`. The page's tests run it in full."""

import os
import signal
import subprocess

import pytest

from streamfuse.daemon import demo, service
from streamfuse.daemon.config import load_config
from streamfuse.demo import footage
from tests.support.command import STREAMFUSE, refusal


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_stops_quietly_while_it_draws_the_footage(ending, tmp_path):
    command = [*STREAMFUSE, "demo", "--live", "--listen", "0", "-o", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "Drawing" in process.stderr.readline()
            process.send_signal(ending)
            assert (process.wait(60), process.stderr.read()) == (0, "")
        finally:
            process.kill()


def test_users_own_file_is_not_replaced(tmp_path):
    (tmp_path / "live.toml").write_text("mine")
    assert "live.toml, which is not its own" in refusal("demo", "--live", "-o", tmp_path)
    assert (tmp_path / "live.toml").read_text() == "mine"


def test_off_loopback_it_makes_a_token_and_keeps_it_out_of_the_file(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("STREAMFUSE_TOKEN", "")
    monkeypatch.setattr(footage, "FRAMES", 2)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(
        service, "run_daemon", lambda path, on_ready: on_ready("http://host/")
    )  # tests stay on loopback
    demo.run_live_demo(tmp_path, "0.0.0.0:0")
    token = os.environ["STREAMFUSE_TOKEN"]
    assert load_config(tmp_path / "live.toml").http.token.get_secret_value() == token
    assert f"http://host/?token={token} " in capsys.readouterr().err
    assert token not in (tmp_path / "live.toml").read_text()
