import base64
import io
import logging
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from PIL import Image

from streamfuse.errors import InputError
from streamfuse.pipeline.live.capture import capture
from tests.support import program
from tests.support.cameras import (
    COUNTER_PERIOD,
    RtspCamera,
    counter_picture,
    free_port,
    read_counter,
    wait_until,
    write_counter,
)
from tests.support.live import PATTERN, running, source_status

PASSWORD = "Kx@7#v/Qz"


@pytest.fixture(scope="module")
def camera():
    with RtspCamera(password=PASSWORD) as camera:
        yield camera


def steps(frames):
    return np.diff([read_counter(frame.planes[0]) for frame in frames]) % COUNTER_PERIOD


@contextmanager
def http_server(answer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(OSError):
                answer(self)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/video"
        server.shutdown()


def mjpeg(picture, rate):
    def answer(request):
        request.send_response(200)
        request.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        request.end_headers()
        start = time.monotonic()
        for count in range(60 * rate):
            time.sleep(max(0, start + count / rate - time.monotonic()))
            picture(count).save(jpeg := io.BytesIO(), "JPEG")
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {jpeg.tell()}\r\n\r\n"
            request.wfile.write(head.encode() + jpeg.getvalue() + b"\r\n")

    return answer


@pytest.mark.realtime
@pytest.mark.full
@pytest.mark.parametrize(
    "text",
    [
        "{encoded}",
        "rtsp://admin:{password}@127.0.0.1:{port}/stream",
        "rtsp://admin:{password}@127.0.0.1:{port}/stream#transport=udp",
    ],
)
def test_rtsp_gives_every_frame_with_a_raw_or_an_encoded_password(camera, text):
    with running(text.format(encoded=camera.url, password=PASSWORD, port=camera.port)) as (pipeline, collector):
        assert np.median(steps(collector.more(15))) == 1
        assert "Kx" not in str(pipeline.status())


@pytest.mark.full
def test_a_wrong_password_is_said_once_and_not_shown(camera, caplog):
    caplog.set_level(logging.DEBUG)
    with running(f"rtsp://admin:Wr@0#n/g@127.0.0.1:{camera.port}/stream") as (pipeline, _):
        assert wait_until(lambda: source_status(pipeline, 1)["error"]) == "it refuses the login"
        time.sleep(1)
        assert "Wr" not in str(pipeline.status()) + caplog.text
    assert caplog.text.count("refuses the login") == 1


def test_a_camera_that_accepts_and_sends_nothing_is_given_up_and_does_not_delay_stopping(fake_clock):
    fake_clock.ignore("streamfuse-receive-2", "streamfuse-receive-3")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"rtsp://127.0.0.1:{silent.getsockname()[1]}/stream"
        with running(PATTERN, f"{url}#timeout=0.3", f"{url}#timeout=60") as (pipeline, collector):
            wait_until(lambda: source_status(pipeline, 2)["state"] == "lost", 5)
            collector.more(5)
            began = time.monotonic()
        assert time.monotonic() - began < 4


@pytest.mark.realtime
@pytest.mark.full
def test_a_camera_that_stalls_is_opened_afresh_and_holds_up_no_other(stopwatch, camera):
    with running(f"{camera.url}#timeout=1", PATTERN) as (pipeline, collector):
        wait_until(lambda: all(pipeline.source_frames()))
        camera.freeze()
        frozen = time.monotonic()
        try:
            wait_until(lambda: source_status(pipeline, 1)["state"] == "lost")
            given_up = time.monotonic()
            collector.more(45)
        finally:
            camera.thaw()
        wait_until(lambda: source_status(pipeline, 1)["presence"] == 1)
        assert source_status(pipeline, 1)["reconnects"] >= 1
    assert stopwatch.between(frozen, given_up) < 5
    assert stopwatch.longest_gap(when for when, _ in collector.seen) < 0.5


@pytest.mark.realtime
def test_mjpeg_is_timed_by_its_arrival_and_not_at_an_assumed_rate():
    with http_server(mjpeg(lambda count: Image.fromarray(counter_picture(count)), 10)) as url:
        (frames,) = capture([url], 1.5)
    assert (steps(frames) == 1).all()
    assert np.median(np.diff([frame.time for frame in frames])) == pytest.approx(0.1, abs=0.015)


def test_an_http_camera_gets_its_password_and_token():
    show = mjpeg(lambda count: Image.fromarray(counter_picture(count)), 30)
    login = "Basic " + base64.b64encode(f"admin:{PASSWORD}".encode()).decode()

    def answer(request):
        if request.headers["Authorization"] == login and request.path.endswith("?token=Kx1234"):
            return show(request)
        request.send_response(401)
        request.send_header("WWW-Authenticate", 'Basic realm="camera"')
        request.send_header("Content-Length", "0")
        return request.end_headers()

    with http_server(answer) as url:
        assert capture([url.replace("//", f"//admin:{PASSWORD}@") + "?token=Kx1234"], 0.1)[0]
        with pytest.raises(InputError, match=r"video\?token=\*\*\*: it refuses the login"):
            capture([f"{url}?token=Kx1234"], 0.1)


@pytest.mark.realtime
def test_the_output_keeps_its_size_and_colour_when_a_source_changes_them():
    def picture(count):
        small = Image.fromarray(counter_picture(count)).convert("RGB")
        return small if count < 45 else Image.fromarray(counter_picture(count, (320, 200)))

    with http_server(mjpeg(picture, 30)) as url, running(url, url, method=None) as (pipeline, collector):
        wait_until(lambda: source_status(pipeline, 1)["size"] == source_status(pipeline, 2)["size"] == [320, 200])
        assert np.median(steps(collector.more(15))) >= 1
    assert {(frame.shape, frame.colour.model) for _, frame in collector.seen} == {((120, 160), "yuv")}


def test_a_file_on_a_web_server_plays_in_real_time_and_ends(fake_clock, tmp_path):
    content = write_counter(tmp_path / "counter.mkv", frames=45).read_bytes()

    def answer(request):
        request.send_response(200)
        request.send_header("Content-Length", str(len(content)))
        request.end_headers()
        request.wfile.write(content)

    fake_clock.ignore("Thread-")  # the server's
    with http_server(answer) as url, running(url) as (pipeline, collector):
        assert pipeline.wait(20)
    assert len(collector.seen) >= 40
    assert collector.seen[-1].when - collector.seen[0].when > 1.1


@pytest.mark.realtime
@pytest.mark.full
@pytest.mark.parametrize(
    ("ours", "theirs"), [("udp://{}", "udp://{}?pkt_size=1316"), ("srt://{}", "srt://{}?mode=listener")]
)
def test_transport_streams_are_read(tmp_path, ours, theirs):
    place = f"127.0.0.1:{free_port()}"
    file = write_counter(tmp_path / "counter.mp4")
    send = ["-re", "-stream_loop", "-1", "-i", file, "-c", "copy", "-f", "mpegts", theirs.format(place)]
    with subprocess.Popen([program("ffmpeg"), "-nostdin", "-v", "quiet", *send]) as sender:
        try:
            with running(ours.format(place)) as (_, collector):
                assert np.median(steps(collector.more(30))) == 1
        finally:
            sender.kill()


def test_capture_names_a_source_that_does_not_answer():
    with pytest.raises(InputError, match=r"Cannot read rtsp://\*\*\*@127.0.0.1:\d+/a: Connection refused"):
        capture([PATTERN, f"rtsp://admin:{PASSWORD}@127.0.0.1:{free_port()}/a"], 1)


def test_capture_thins_its_frames_to_fit_its_memory(fake_clock):
    captures = capture([PATTERN, PATTERN], 1.5, max_bytes=20 * 160 * 180)
    assert all(5 <= len(frames) <= 10 and frames[-1].time > 1 for frames in captures)


def test_an_unknown_protocol_is_refused_at_once():
    with pytest.raises(InputError, match="did you mean 'rtsp'"):
        capture(["rtssp://127.0.0.1/a"], 1)
