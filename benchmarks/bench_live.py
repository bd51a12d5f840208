"""Two RTSP cameras to an H.264 recording, with default settings: drops, delay and processor time.

Each run lasts STREAMFUSE_BENCH_SECONDS, by default 300. The cameras replay encoded files, on the same cores.
"""

import os
import subprocess
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import psutil

from streamfuse.pipeline.live import LivePipeline
from streamfuse.settings.live import LiveSettings
from tests.support import data, program
from tests.support.cameras import RtspCamera

from .figure import Figure, costs, duration

SECONDS = float(os.environ.get("STREAMFUSE_BENCH_SECONDS", 300))
RUNS = [(720, "focus"), (1080, "focus"), (1080, "thermal"), (1080, "exposure"), (1080, "medical")]
_PEER_SECONDS = 15
_BIT_RATES = {720: "2500k", 1080: "4M"}  # what IP cameras are usually set to
_HALF_BLURRED = "split[all][half];[half]crop=iw/2:ih:{0}:0,gblur=sigma=3[half];[all][half]overlay={1}:0"
_ASKEW = "crop=iw*0.98:ih*0.98:iw*0.015:ih*0.005"  # so that alignment has to warp every frame
_VIEWS = {
    "first": _HALF_BLURRED.format("iw/2", "W/2"),
    "focus": f"{_HALF_BLURRED.format(0, 0)},eq=brightness=-0.03,{_ASKEW}",
    "thermal": f"hue=s=0,negate,gblur=sigma=2,{_ASKEW}",
    "exposure": f"eq=gamma=0.5,{_ASKEW}",
    "medical": f"negate,gblur=sigma=4,{_ASKEW}",
}


def _ffmpeg(*arguments):
    return [program("ffmpeg"), "-nostdin", "-v", "error", *map(str, arguments)]


def film(folder, rows, view):
    """Three seconds of a moving camera, in H.264 High profile with a key frame each second."""
    path = Path(folder, f"{view}-{rows}.mp4")
    if not path.exists():
        filters = f"setpts=N/30/TB,{_VIEWS[view]},scale={rows * 16 // 9}:{rows},setsar=1"
        codec = "-c:v", "libx264", "-preset", "veryfast", "-b:v", _BIT_RATES[rows], "-bf", 0, "-g", 30
        source = "-stream_loop", -1, "-i", data("clips/tractor.mp4")
        subprocess.run(_ffmpeg(*source, "-vf", filters, "-r", 30, "-frames", 90, "-an", *codec, path), check=True)
    return path


def thread_seconds():
    """Processor time by thread name. Threads that Python does not know are the codecs' and ZeroMQ's."""
    names, spent = {thread.native_id: thread.name for thread in threading.enumerate()}, Counter()
    for thread in psutil.Process().threads():
        spent[names.get(thread.id, "libraries").removeprefix("streamfuse-")] += thread.user_time + thread.system_time
    return spent


def fuse(cameras, mode, folder, seconds):
    """The final status, the cores used, and how much of a core each thread used."""
    values = {"sources": [camera.url for camera in cameras], "output": Path(folder, "live.mp4"), "overwrite": True}
    pipeline = LivePipeline(LiveSettings.checked(values | {"mode": mode}))
    pipeline.start()
    try:
        began, before, threads = time.monotonic(), time.process_time(), thread_seconds()
        while time.monotonic() < began + seconds and not pipeline.wait(0.25):
            pipeline.status()  # as the command line and the daemon do
        spent = time.monotonic() - began
        cores, threads = (time.process_time() - before) / spent, thread_seconds() - threads
    finally:
        pipeline.stop()
    if pipeline.error:
        raise pipeline.error
    return pipeline.status(), cores, {name: used / spent for name, used in threads.most_common()}


def ffmpeg_cores(cameras, folder):
    """What FFmpeg needs only to average the same cameras into the same kind of file."""
    inputs = [part for camera in cameras for part in ("-rtsp_transport", "tcp", "-i", camera.url)]
    codec = "-c:v", "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-qp", 24, "-g", 60
    rest = "-filter_complex", "blend=all_mode=average", "-r", 30, "-t", _PEER_SECONDS, "-y", Path(folder, "peer.mp4")
    before = os.times()
    subprocess.run(_ffmpeg(*inputs, *codec, *rest), check=True, timeout=20 * _PEER_SECONDS)
    after = os.times()
    return (sum(after[2:4]) - sum(before[2:4])) / _PEER_SECONDS


def figures():
    with tempfile.TemporaryDirectory() as folder:
        for rows, mode in RUNS:
            with RtspCamera(film(folder, rows, "first")) as first, RtspCamera(film(folder, rows, mode)) as second:
                peer = ffmpeg_cores([first, second], folder)
                status, cores, _ = fuse([first, second], mode, folder, SECONDS)
            name, (sink,) = f"Live, two {rows}p30 cameras, {mode}", status["sinks"]
            dropped = status["dropped"] + sink["dropped"] + sum(source["dropped"] for source in status["sources"])
            # Opening the cameras takes up to three seconds.
            whole = all(end["frames"] > 30 * (SECONDS - 3) for end in (sink, *status["sources"]))
            written = f"{sink['frames']:,} frames in {SECONDS:g} s"
            yield Figure(f"{name}: drops", written, "", f"{dropped} dropped", "none", whole and not dropped)
            median, slow = sink["delay"]["p50"], sink["delay"]["p99"]
            delays = f"median {duration(median)}", "", f"99% within {duration(slow)}"
            yield Figure(f"{name}: arrival to file", *delays, "under 100 ms", slow < 0.1)
            each = cores * SECONDS / sink["frames"]
            yield costs(f"{name}: processor time a frame", each, "FFmpeg's average", peer / 30)
