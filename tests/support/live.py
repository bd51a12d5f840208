"""Run a live pipeline in this process, and keep what it makes."""

import time
from contextlib import contextmanager
from typing import NamedTuple

import av

from streamfuse.frame import Frame
from streamfuse.pipeline.live import LivePipeline
from streamfuse.settings.live import LiveSettings
from streamfuse.sinks.live.base import Sink

from .cameras import wait_until

PATTERN = "lavfi:testsrc2=size=160x120:rate=30"
PLAIN = {"method": "average", "align": "off", "match_exposure": False, "threads": 1}


class Seen(NamedTuple):
    when: float
    frame: Frame


class Collector(Sink):
    backlog = 100

    def __init__(self):
        self.seen = []

    def write(self, frame):
        self.seen.append(Seen(time.monotonic(), frame))

    def more(self, count):
        """Wait for this many further frames, and give them."""
        start = len(self.seen)
        wait_until(lambda: len(self.seen) >= start + count)
        return [frame for _, frame in self.seen[start : start + count]]


@contextmanager
def running(*sources, resume=False, **values):
    """A started pipeline and its `Collector`. One source is relayed; more are averaged, unless told otherwise."""
    relay = len(sources) == 1 and "method" not in values
    settings = LiveSettings.checked({"sources": list(sources)} | PLAIN | values)
    pipeline = LivePipeline(settings, relay=relay, resume=resume)
    collector = Collector()
    pipeline.attach(collector, "collector")
    pipeline.start()
    try:
        yield pipeline, collector
    finally:
        pipeline.stop()


def source_status(pipeline, number):
    return pipeline.status()["sources"][number - 1]


def sink_status(pipeline, number=1):
    """Of the settings' output with this number; the collector comes before them."""
    return pipeline.status()["sinks"][number]


def frame_times(path):
    """The times of the frames that decode, however the file ends."""
    times = []
    try:
        with av.open(str(path)) as container:
            for frame in container.decode(video=0):
                times.append(frame.time)
    except (av.FFmpegError, IndexError):
        pass
    return times
