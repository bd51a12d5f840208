"""Thermal and medical fusion beside a Laplacian pyramid composed from OpenCV, on real frames enlarged to 1080p."""

from itertools import islice

import cv2
import numpy as np

from streamfuse.media.convert import to_array
from streamfuse_kernels.pyramid import layout
from streamfuse_kernels.visible_infrared import fuse as kernel
from streamfuse_kernels.visible_infrared.gains import Look, Tuning
from tests.support import pictures, read_rgb, tool
from tests.support.thermal import VIDEOS, video_frames

from .figure import costs, faster, median_seconds
from .pushing import FULL_HD, growth, in_turn, mean_seconds, one_opencv_thread, pusher, resized, two_threads, yuv_pusher

_STEPS = {
    "shrink to cells": {kernel.SHRINK},
    "tiles and gains": {kernel.POOL, kernel.TILE_GAINS, kernel.CELL_GAINS},
    "blend and steady": {kernel.BLEND},
}


def kernel_steps(first, second):
    rule = kernel.Rule(0, 255, 4, Look(1.0, 0.5, Tuning()))
    state = kernel.new_state(first.shape, first.dtype, rule, 1)
    scratch = layout.new_scratch(1, 3, first.shape, first.dtype)
    out = np.empty_like(first)

    def step(jobs):
        schedule = layout.schedule([phase for phase in kernel.phases(state) if phase[0][0] in jobs])
        return lambda: kernel.fuse(first, second, out, rule, False, state, scratch, *schedule, np.zeros(2, np.int64), 0)

    plain, *times = in_turn(lambda: np.maximum(first, second, out=out), *map(step, _STEPS.values()))
    for name, seconds in zip(_STEPS, times, strict=True):
        yield costs(f"Thermal kernel: {name}", seconds, "one plain pass", plain)


def figures():
    frames = islice(zip(video_frames(VIDEOS[0], "visible"), video_frames(VIDEOS[0], "infrared"), strict=True), 4)
    colour = resized([list(map(to_array, own)) for own in frames], FULL_HD)
    grey = [[cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) for picture in own] for own in colour]
    scans = resized([pictures("medical/harvard_mri_pet_30034", read_rgb)], FULL_HD)
    with one_opencv_thread():
        peer = "OpenCV pyramid, grey", median_seconds(lambda: tool("baselines").pyramid(*grey[0]), 15)
        [one] = in_turn(pusher(grey, mode="thermal"), repeats=60)
        yield faster("Thermal, 1080p grey, one thread", one, *peer, at_least=4)
        defaults = mean_seconds(pusher(grey, mode="thermal", align="auto"))
        yield faster("Thermal, 1080p grey, one thread, defaults", defaults, *peer, at_least=3)
        yield from two_threads("thermal", grey)
        yield faster("Thermal, 1080p YUV 4:2:0, one thread", median_seconds(yuv_pusher(colour, "thermal")), *peer)
        yield faster("Thermal, 1080p RGB, one thread", median_seconds(pusher(colour, mode="thermal")), *peer)
        yield faster("Medical, 1080p YUV 4:2:0, one thread", median_seconds(yuv_pusher(scans, "medical")), *peer)
        yield faster("Medical, 1080p RGB, one thread", median_seconds(pusher(scans, mode="medical")), *peer)
        yield from kernel_steps(*grey[0])
        yield from growth("thermal", grey)
