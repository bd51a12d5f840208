"""`python -m benchmarks.faults`: how soon does the output recover from a camera's fault? It takes two minutes.

Two scripted cameras show the moment of capture as a number, each in its own half of the picture. Their average is the
output, so every figure is read from the fused frames.
"""

import time
from contextlib import contextmanager

import numpy as np

from tests.support.cameras import wait_until
from tests.support.live import running, source_status
from tests.support.scripted_camera import TICKS, camera_for, numbers, ticks_between

_WATCH = 12


@contextmanager
def _rig(**second_camera):
    with (
        camera_for(0, delay=0.1, keyframe_interval=2) as first,
        camera_for(1, delay=0.1, keyframe_interval=2, **second_camera) as second,
        running(first.url, second.url) as (pipeline, collector),
    ):
        wait_until(lambda: all(pipeline.source_frames()))
        time.sleep(2)
        yield (first, second), pipeline, collector


def _watch(collector):
    """The frames of the next seconds, and when each came."""
    start = len(collector.seen)
    began = time.monotonic()
    time.sleep(_WATCH)
    seen = collector.seen[start:]
    return [frame for _, frame in seen], np.array([when - began for when, _ in seen])


def _skews(frames):
    return np.abs(ticks_between(numbers(frames, 0), numbers(frames, 1)))


def delay_step(index):
    with _rig() as (cameras, _, collector):
        cameras[index].delay = 0.4
        frames, times = _watch(collector)
    skews = _skews(frames)
    if np.median(skews[-TICKS:]) > 1:
        return f"stays {np.median(skews[-TICKS:]):g} frames apart"
    return f"within one frame after {times[skews > 1].max(initial=0):.1f} s"


def wrong_clock():
    with _rig(clock_offset=3600) as (_, _, collector):
        skews = _skews(_watch(collector)[0])
    return f"{np.mean(skews == 0):.1%} of the frames in step, and none over {skews.max()} apart"


def frozen_picture():
    with _rig() as (cameras, pipeline, collector):
        cameras[1].frozen = True
        began = time.monotonic()
        wait_until(lambda: source_status(pipeline, 2)["state"] != "live", 30)
        flagged = time.monotonic() - began
        wait_until(lambda: np.ptp(collector.more(1)[0].planes[0][64:]) < 8, 30)
        return f"flagged after {flagged:.1f} s, and gone after {time.monotonic() - began:.1f} s"


def night_rate():
    with _rig() as (cameras, _, collector):
        cameras[0].rate = 3
        frames, times = _watch(collector)
    counts = [len(set(numbers(frames, 1)[times.astype(int) == second])) for second in range(_WATCH)]
    return f"{np.mean(counts[2:]):.1f} of its frames a second, and {min(counts)} in the worst second"


def main():
    print("| Fault | Result |\n|---|---|")
    for index in range(2):
        print(f"| Camera {index + 1}'s network delay steps from 0.1 to 0.4 s | {delay_step(index)} |", flush=True)
    print(f"| Camera 2's clock is an hour off | {wrong_clock()} |", flush=True)
    print(f"| Camera 1 falls to 3 fps beside camera 2 at 30 | {night_rate()} |", flush=True)
    print(f"| Camera 2's picture freezes | {frozen_picture()} |")


if __name__ == "__main__":
    main()
