"""Focus fusion beside the recursive-filter method composed from OpenCV, on a moving scene at 1080p."""

import cv2
import numpy as np

from streamfuse.context import Context
from streamfuse.media.convert import from_array
from streamfuse.methods.focus import FocusEngine
from streamfuse.preprocess.exposure_match import ExposureMatcher
from streamfuse_kernels.focus import fuse
from tests.registration.rigs import moved, pose
from tests.support import pictures, read_rgb, tool
from tests.support.thermal import VIDEO

from .figure import costs
from .pushing import (
    FULL_HD,
    beside_recursive,
    growth,
    in_turn,
    one_opencv_thread,
    pusher,
    registered_pusher,
    two_threads,
    yuv_pusher,
)

_STEPS = {
    "measure sharpness and noise": (fuse.MEASURE, fuse.SURVEY),
    "decide and spread": (fuse.DECIDE, fuse.SPREAD),
    "blend": (fuse.BLEND,),
}


def kernel_steps(pair):
    frames = [from_array(picture) for picture in pair]
    out = np.empty_like(pair[0])
    engine = FocusEngine(frames[0], 2, Context(), reach=16, softness=0.03)
    matcher = ExposureMatcher(Context())
    steps = {name: lambda phases=phases: engine.run(frames, phases) for name, phases in _STEPS.items()}
    steps["fit the exposure"] = lambda: matcher.follow(*frames, 2)
    steps["fit and correct it in a pass of its own"] = lambda: matcher.apply(*frames, 2)
    plain, *times = in_turn(lambda: np.maximum(*pair, out=out), *steps.values())
    for name, seconds in zip(steps, times, strict=True):
        yield costs(f"Focus kernel: {name}", seconds, "one plain pass", plain)


def in_grey(sets):
    return [[cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) for picture in own] for own in sets]


def one_thread_rows(colour):
    """Askew, the second camera is also turned by 1.2 degrees and zoomed by 3%, which the defaults find and undo."""
    turn = pose(FULL_HD[::-1], turn=1.2, scale=1.03)
    askew = [[near, moved(far, turn)] for near, far in colour]
    grey = in_grey(colour)
    name = "Focus, 1080p {}, one thread"
    askew_name = name + ", defaults, one camera askew"
    works = {
        name.format("grey"): (pusher(grey), 80),
        name.format("grey") + ", defaults": (pusher(grey, align="auto"), 80),
        askew_name.format("grey"): (registered_pusher(in_grey(askew), "global"), 30),
        askew_name.format("YUV 4:2:0"): (registered_pusher(askew, "global", VIDEO), None),
        askew_name.format("RGB"): (registered_pusher(askew, "global"), 14),
        name.format("YUV 4:2:0"): (yuv_pusher(colour, "focus"), None),
        name.format("RGB"): (pusher(colour), None),
    }
    return beside_recursive(grey, works)


def figures():
    far, near = pictures("lytro/01", read_rgb)[1], pictures("lytro/05", read_rgb)[0]
    colour = [views[:2] for views in tool("scenes").focus_scene(far, near, frames=4, size=FULL_HD, gain=0.92)]
    grey = in_grey(colour)
    with one_opencv_thread():
        yield from one_thread_rows(colour)
        yield from two_threads("focus", grey)
        yield from kernel_steps(grey[0])
        yield from growth("focus", grey)
