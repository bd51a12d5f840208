"""Two 1080p30 cameras with 8 s between key frames, on one core that three busy loops share. It needs Linux.

The run lasts STREAMFUSE_BENCH_SECONDS, by default 60. The cameras run on the other cores.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import av
import numpy as np

from streamfuse.pipeline.live import LivePipeline
from streamfuse.settings.live import LiveSettings
from tests.support.cameras import RtspCamera, counter_picture
from tests.support.live import frame_times

from .figure import Row, duration
from .footage import film

SECONDS = float(os.environ.get("STREAMFUSE_BENCH_SECONDS", 60))
_SETTLING = 12
_KEYFRAME_INTERVAL = 240
_LOOPS = 3
_POLL = 0.02


@contextmanager
def on_cores(cores):
    """For this thread, and the threads and processes that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores or before)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def busy_loop():
    with subprocess.Popen([sys.executable, "-I", "-S", "-c", "while True: pass"]) as loop:
        try:
            yield
        finally:
            loop.kill()


def numbered(folder):
    """The frame's number and a moving bar on a still background, which is cheap to decode."""
    path = Path(folder, "numbered.mp4")
    with av.open(path, "w") as container:
        options = {"preset": "veryfast", "bf": "0", "g": str(_KEYFRAME_INTERVAL), "sc_threshold": "0"}
        stream = container.add_stream("libx264", 30, options, width=1920, height=1080)
        for count in range(_KEYFRAME_INTERVAL):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(counter_picture(count, (1920, 1080)), "gray")))
        container.mux(stream.encode())
    return path


def starve(films, recording):
    """The last status, and the moments after the first seconds at which the recording had taken a further frame."""
    core, *others = sorted(os.sched_getaffinity(0))
    with ExitStack() as stack:
        with on_cores(others):
            cameras = [stack.enter_context(RtspCamera(path)) for path in films]
        with on_cores({core}):
            pipeline = LivePipeline(LiveSettings.checked({"sources": [c.url for c in cameras], "output": recording}))
            stack.callback(pipeline.stop)
            pipeline.start()
            for _ in range(_LOOPS):
                stack.enter_context(busy_loop())
        began = time.monotonic()
        moments = [began + _SETTLING]
        written = pipeline._engine.sink_workers[0].frames
        counted = 0
        while (now := time.monotonic()) < began + SECONDS:
            if now > moments[-1] and written.count > counted:
                moments.append(now)
            counted = written.count
            time.sleep(_POLL)
        return pipeline.status(), [*moments, now]


def measure(scene, films, folder):
    recording = Path(folder, "starved.mp4")
    recording.unlink(missing_ok=True)
    status, moments = starve(films, recording)
    times = np.array(frame_times(recording))
    times = times[times >= times[-1] - (SECONDS - _SETTLING)]
    rate = (len(times) - 1) / (times[-1] - times[0])
    gaps = np.diff(times).max(), np.diff(moments).max()
    reconnections = sum(source["reconnects"] for source in status["sources"])
    columns = {
        "Scene": scene,
        "Rate": f"{rate:.1f} fps",
        "Longest gap in the file": duration(gaps[0]),
        "Longest wait for a frame": duration(gaps[1]),
        "Packets dropped": f"{sum(source['dropped'] for source in status['sources'])}",
        "Reconnections": f"{reconnections}",
    }
    met = round(rate, 1) >= 10 and max(gaps) <= 0.35 and not reconnections
    return Row(f"Three busy loops, {scene}", columns, "10 fps, no gap over 0.35 s, no reconnection", met)


def figures():
    with tempfile.TemporaryDirectory() as folder:
        views = ("first", False), ("focus", True)
        yield measure("numbered frames", [numbered(folder)] * 2, folder)
        yield measure(
            "a pan at 4 Mbit/s", [film(folder, 1080, view, askew, _KEYFRAME_INTERVAL) for view, askew in views], folder
        )
