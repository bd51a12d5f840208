"""Two raw 4K30 sources over ZeroMQ, fused to ZeroMQ: drops and latency, beside a program that only passes one on.

The other ends are processes on the same cores. Each run lasts STREAMFUSE_BENCH_SECONDS, by default 60.
"""

import multiprocessing
import os
import time
from contextlib import ExitStack, contextmanager

import av
import cv2
import numpy as np
import zmq

from streamfuse.frame import Frame
from streamfuse.media.av_frames import from_av
from streamfuse.net import wire
from streamfuse.pipeline.live import LivePipeline
from streamfuse.settings.live import LiveSettings
from tests.support import data
from tests.support.cameras import COUNTER_PERIOD, counter_picture, free_port, read_counter
from tests.support.thermal import VIDEO

from .figure import Row, duration

SECONDS = float(os.environ.get("STREAMFUSE_BENCH_SECONDS", 60))
_RATE = 30
_SIZE = 3840, 2160
_PICTURES = 12
_COUNTER = 256, 64
_SETTLING = 2
_PROCESSES = multiprocessing.get_context("spawn")


def pictures(half):
    """A real pan, blurred in one half, to and fro."""
    made = []
    with av.open(data("clips/tractor.mp4")) as container:
        for _, decoded in zip(range(_PICTURES), container.decode(video=0), strict=False):
            planes = from_av(decoded.reformat(*_SIZE, "yuv420p"), 0).planes
            side = np.hsplit(planes[0], 2)[half]
            side[...] = cv2.blur(side, (15, 15))
            made.append(planes)
    # Copies, or a frame's number would overwrite that of one that is still being sent.
    return made + [tuple(plane.copy() for plane in planes) for planes in made[-2:0:-1]]


def publish(address, half, ready):
    """Frame N leaves at tick N of the machine's clock, and shows that number in a corner."""
    loop = pictures(half)
    socket = zmq.Context().socket(zmq.PUB)
    socket.hwm = 4
    socket.bind(address)
    ready.release()
    tick = int(time.monotonic() * _RATE)
    while True:
        tick += 1
        planes = loop[tick % len(loop)]
        planes[0][: _COUNTER[1], : _COUNTER[0]] = counter_picture(tick % COUNTER_PERIOD, _COUNTER)
        time.sleep(max(0, tick / _RATE - time.monotonic()))
        socket.send_multipart(wire.pack(Frame(planes, VIDEO, tick / _RATE)), copy=False)


def subscribe(address, results):
    """Puts the frames that never came, and the seconds from each frame's tick to its arrival."""
    socket = zmq.Context().socket(zmq.SUB)
    socket.subscribe(b"")
    socket.connect(address)
    socket.recv_multipart(copy=False)
    begin = time.monotonic() + _SETTLING
    latencies = {}
    while (now := time.monotonic()) < begin + SECONDS:
        luma = wire.unpack(socket.recv_multipart(copy=False)).planes[0]
        now = time.monotonic()
        tick = int(now * _RATE)
        tick -= (tick - read_counter(luma[: _COUNTER[1], : _COUNTER[0]])) % COUNTER_PERIOD
        if now > begin:
            latencies[tick] = now - tick / _RATE
    results.put((max(latencies) - min(latencies) + 1 - len(latencies), list(latencies.values())))


def pass_on(sources, output):
    context = zmq.Context()
    publisher = context.socket(zmq.PUB)
    publisher.bind(output)
    subscribers = [zmq.Context().socket(zmq.SUB) for _ in sources]
    for socket, address in zip(subscribers, sources, strict=True):
        socket.subscribe(b"")
        socket.connect(address)
    while True:
        first, second = (socket.recv_multipart(copy=False) for socket in subscribers)
        while (skew := wire.unpack(first).time - wire.unpack(second).time) != 0:
            if skew < 0:
                first = subscribers[0].recv_multipart(copy=False)
            else:
                second = subscribers[1].recv_multipart(copy=False)
        publisher.send_multipart(first, copy=False)


@contextmanager
def process(target, *arguments):
    child = _PROCESSES.Process(target=target, args=arguments, daemon=True)
    child.start()
    try:
        yield
    finally:
        child.kill()
        child.join()


def received(address):
    results = _PROCESSES.Queue()
    with process(subscribe, address, results):
        return results.get(timeout=SECONDS + 60)


def figures():
    *sources, output = (f"tcp://127.0.0.1:{free_port()}" for _ in range(3))
    with ExitStack() as stack:
        ready = _PROCESSES.Semaphore(0)
        for half, address in enumerate(sources):
            stack.enter_context(process(publish, address, half, ready))
            assert ready.acquire(timeout=120)
        with process(pass_on, sources, output):
            _, peer = received(output)
        pipeline = LivePipeline(LiveSettings.checked({"sources": sources, "output": output}))
        stack.callback(pipeline.stop)
        pipeline.start()
        missing, latencies = received(output)
        status = pipeline.status()
    (sink,) = status["sinks"]
    columns = {
        "Two sources": "4K30 4:2:0 over TCP, focus",
        "Frames": f"{len(latencies):,}",
        "Dropped": f"{missing}",
        "Median latency": duration(sink["delay"]["p50"]),
        "From publisher to subscriber": duration(np.median(latencies)),
        "The same, only passed on": duration(np.median(peer)),
    }
    met = not missing and not status["overload"]["cause"] and np.median(latencies) < 1 / _RATE
    yield Row("Two 4K30 sources over ZeroMQ", columns, "no drops, and a median latency under one frame", met)
