"""FFmpeg's V4L2 code on a stand-in driver, which has to be loaded into a process of its own."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.usb_camera import usb_cameras

pytestmark = pytest.mark.full

# The frames are kept past the unplugging, as a pipeline's buffers keep them, and then read.
READ = """
import collections, ctypes, gc, json, sys, time
import psutil
from streamfuse.settings.live import SourceSettings
from streamfuse.sources.live import make_source
from streamfuse.sources.live.reader import SourceReader, start_together
from tests.support.clock import FakeClock

kept = collections.deque(maxlen=20)
reader = SourceReader(make_source(SourceSettings.from_text(sys.argv[1])), 1, lambda frame, _: kept.append(frame))
usage = []
with FakeClock().installed():
    start_together([reader])
    for count in map(int, sys.argv[2:]):
        while reader.status()["reconnects"] < count or not kept:
            assert reader.state != "ended" and reader.malformed.count == 0, reader.status()
            assert all(frame.planes[0].max() > frame.planes[0].min() for frame in kept)
            time.sleep(0.5)
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)  # as a pipeline does
        usage.append({"memory": psutil.Process().memory_info().rss, "files": psutil.Process().num_fds()})
    reader.stop()
    reader.join(time.monotonic() + 5)
print(json.dumps(reader.status() | {"usage": usage, "bits": kept[-1].colour.bits}))
"""


def read(folder, camera, options, *reconnections):
    done = subprocess.run(
        [sys.executable, "-c", READ, f"/dev/video90{options}", *map(str, reconnections)],
        env=os.environ | usb_cameras(folder, video90=camera),
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("usb")


@pytest.mark.parametrize("fourcc", ["Y16 ", "YUYV", "YU12"])
def test_a_camera_is_unplugged_and_back_100_times(folder, fourcc):
    status, log = read(folder, f"{fourcc},320,240,500,8", "", 20, 100)
    early, late = status["usage"]
    assert status["frames"] >= 300
    assert late["files"] == early["files"]
    assert late["memory"] - early["memory"] < 4e6  # one frame for each unplugging would be over twice that
    assert log.count("is down") == 1


def test_what_a_camera_does_not_grant_is_named_once_beside_what_it_gives(folder):
    status, log = read(folder, "YUYV,160,120,50,8", "#size=640x480#pixel_format=gray16le#rate=30", 2)
    assert (status["size"], status["bits"]) == ([160, 120], 8)
    assert status["warnings"] == [
        "lacks size=640x480, and gives 160x120",
        "lacks pixel_format=gray16le, and gives yuyv422",
        "lacks rate=30, and gives 50",
    ]
    assert log.count("lacks") == 3


def test_an_option_that_ffmpeg_has_no_use_for_is_not_printed(folder):
    assert "Zq7x" not in read(folder, "GREY,160,120,50,8", "#ffmpeg.cookies=Zq7x", 1)[1]


@pytest.mark.parametrize("name", ["gray16le", "gray16"])
def test_what_a_camera_grants_is_not_reported(folder, name):
    status, _ = read(folder, "Y16 ,160,120,50,8", f"#size=160x120#pixel_format={name}#rate=50", 1)
    assert (status["bits"], status["warnings"]) == (16, [])
