"""`-q`, `-v`, `-vv` and the daemon's `log_level`."""

import base64
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from ..support.cameras import RtspCamera, wait_until
from ..support.command import STREAMFUSE, refusal, streamfuse
from ..support.daemon import START_SECONDS, Daemon, write_config

PASSWORD = "hunter2-secret"


def messages(*arguments, code=0):
    done = subprocess.run([*STREAMFUSE, *map(str, arguments)], capture_output=True, text=True, timeout=500)
    assert done.returncode == code, done.stderr
    return done.stderr


def assert_no_secret(text):
    assert PASSWORD not in text
    assert base64.b64encode(f"admin:{PASSWORD}".encode()).decode() not in text


@pytest.fixture
def camera():
    """A URL whose server takes the login and gives a playlist of missing segments, whose URLs FFmpeg prints."""
    logins = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if login := self.headers["Authorization"]:
                logins.append(login)
            self.send_response(401 if not login else 200 if self.path.endswith(".m3u8") else 404)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.end_headers()
            self.wfile.write(b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\ngone.ts\n#EXT-X-ENDLIST\n")

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://admin:{PASSWORD}@127.0.0.1:{server.server_port}/live.m3u8"
        server.shutdown()
    assert logins


def test_quiet_shows_only_warnings_and_errors(clip, tmp_path):
    output = tmp_path / "a.mp4"
    assert messages("-q", "fuse", clip, clip, "-o", output, "--align", "off") == ""
    assert messages("-q", "fuse", clip, clip, "-o", output, code=2).startswith("Error: ")
    code = "import logging, streamfuse.cli.terminal as t; t.show_log('warning'); t.log.info('a'); t.log.warning('b')"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == "Warning: b\n"
    assert "128x96" in streamfuse("-q", "probe", clip).stdout


def test_verbose_says_what_was_opened_and_chosen(clip, tmp_path):
    shown = messages("-v", "fuse", clip, clip, "-o", tmp_path / "a.mp4", "--align", "off", "--crf", 30)
    for part in f"Source 2 is {clip}: h264", "20 frames at 25 fps", "method is 'focus'", "align=off", "crf=30", "Wrote":
        assert part in shown
    assert "[libx264 @" not in shown
    assert "Traceback" not in messages("-v", "probe", tmp_path / "gone.mp4", code=2)


def test_wrong_use():
    assert "not both" in refusal("-v", "-q", "methods")
    assert "before the command" in refusal("probe", "a.mp4", "-vv")


def test_tracebacks_and_ffmpeg_s_messages_hide_the_password(camera):
    done = subprocess.run([*STREAMFUSE, "-vv", "probe", camera], capture_output=True, text=True, timeout=500)
    assert done.returncode
    assert "Traceback" in done.stderr
    assert "Opening 'http://***@127.0.0.1" in done.stderr
    assert done.stderr.splitlines()[-1].startswith("Error: ")
    assert_no_secret(done.stdout + done.stderr)


def test_a_library_that_floods_while_it_holds_the_gil_does_not_hang():
    code = """
import ctypes
from streamfuse.cli import terminal
terminal.show_log("trace")
with terminal.ffmpeg_messages():
    line = b"x" * 99 + b"\\n"
    ctypes.PyDLL(None).write(2, line * 2000, 200_000)
print("done")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.stdout == "done\n"
    assert "x" * 99 in done.stderr


@pytest.mark.full
def test_the_level_reaches_a_batch_s_workers(clip, tmp_path):
    manifest = tmp_path / "jobs.csv"
    manifest.write_text(f"name,sources\ngood,{clip}|{clip}\nbad,{clip}|gone.mp4\n")
    shown = messages("-vv", "batch", manifest, "--workers", 1, "--align", "off", code=1)
    for part in "method is 'focus'", "[libx264 @", "in plan_job":
        assert part in shown


def configure(path, source, level):
    write_config(path, {"yard": {"sources": [source]}})
    path.write_text(f"version = 1\nlog_level = '{level}'\n{path.read_text()}")
    return path


@pytest.mark.full
def test_a_reload_changes_the_level_of_a_running_pipeline(tmp_path, camera):
    config = configure(tmp_path / "daemon.toml", camera, "info")
    daemon = Daemon(config)
    try:
        daemon.wait_for_log("Warning: [yard]", START_SECONDS)
        assert "Opening" not in daemon.log
        assert "The pipeline is" not in daemon.log
        configure(config, camera, "TRACE")
        assert "no pipeline changed" in daemon.reload()
        daemon.wait_for_log("[yard] The pipeline is")
        daemon.wait_for_log("Opening 'http://***@127.0.0.1")
        assert daemon.status("yard")["restarts"] == 0
    finally:
        daemon.stop()
    assert_no_secret(daemon.log)


@pytest.mark.full
def test_a_flag_overrides_the_config_file(tmp_path):
    config = configure(tmp_path / "daemon.toml", "lavfi:testsrc=size=64x48", "error")
    with Daemon(config, command=[*STREAMFUSE, "-v", "run", config]) as daemon:
        wait_until(lambda: "at 64x48" in daemon.log, START_SECONDS)
    assert "log_level" in refusal("check", configure(config, "lavfi:testsrc", "loud"))


@pytest.mark.full
@pytest.mark.realtime
def test_a_live_run_from_rtsp_hides_the_password(tmp_path):
    with RtspCamera(password=PASSWORD) as camera:
        shown = messages(
            "-vv", "fuse", camera.url, camera.url, "-o", tmp_path / "a.mp4", "--align", "off", "--duration", 1
        )
    for part in "[rtsp @", "[libx264 @", "at 160x120", "Fused":
        assert part in shown
    assert_no_secret(shown)
