"""The denoiser beside the focus method, at 1080p in 4:2:0 on one thread."""

import statistics
import time

import cv2
import numpy as np

from streamfuse.context import Context
from streamfuse.frame import Colour
from streamfuse.media.convert import convert, from_array
from streamfuse.methods.focus import Focus
from tests.support import pictures, read_rgb, tool
from tests.support.stages import stage

from .figure import costs

_VIDEO = Colour(model="yuv", full_range=False, subsampling=(2, 2))
_FRAMES = 12
_SETTLING = 10
_TIMED = 66


def _scene():
    far, near = pictures("lytro/01", read_rgb)[1], pictures("lytro/05", read_rgb)[0]
    scene = tool("scenes").focus_scene(far, near, frames=_FRAMES, size=(1920, 1080), noise=10)
    return [[convert(from_array(view), _VIDEO) for view in views] for *views, _ in scene]


def _seconds(pairs):
    """The median times of fusing and of denoising the result, as the frames run forth and back."""
    focus = Focus(Focus.Parameters(), Context())
    denoise = stage("denoise")
    times = []
    cycle = pairs + pairs[-2:0:-1]
    for index in range(_SETTLING + _TIMED):
        pair = cycle[index % len(cycle)]
        start = time.perf_counter()
        fused = focus.fuse(pair)
        middle = time.perf_counter()
        denoised = denoise.after(fused, pair)
        times.append((middle - start, time.perf_counter() - middle))
        assert denoised.planes[0] is not fused.planes[0], "the noise went unseen"
    return [statistics.median(part) for part in zip(*times[_SETTLING:], strict=True)]


def figures():
    cv2.setNumThreads(1)
    pairs = _scene()
    focus, denoise = _seconds(pairs)
    yield costs("--denoise, 1080p, a moving disc", denoise, "the focus method", focus, at_most=2, own=True)
    panning = [
        [frame.with_planes(np.roll(plane, 24 * index, axis=0) for plane in frame.planes) for frame in pair]
        for index, pair in enumerate(pairs)
    ]
    focus, denoise = _seconds(panning)
    yield costs("--denoise, 1080p, all of it moving", denoise, "the focus method", focus, own=True)
