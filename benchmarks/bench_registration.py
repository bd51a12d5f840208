"""What registration costs at 1080p on one thread, beside the focus method."""

import statistics
from itertools import cycle

import streamfuse
from streamfuse.media.convert import from_array
from streamfuse.registration.warper import Warper
from tests.registration.rigs import Watched, aligned, focus_scene, moved, pose

from .figure import costs, median_seconds
from .pushing import mean_seconds

SHAPE = (1080, 1920)


def figures():
    straight = [frames[:2] for frames in focus_scene(frames=4, size=SHAPE[::-1])]
    truth = pose(SHAPE, turn=1.2, scale=1.03, right=9)
    turned = [(near, moved(far, truth)) for near, far in straight]
    fuser = streamfuse.Fuser(align="off", match_exposure=False, threads=1)
    pairs = cycle(straight)
    watched = Watched()
    frames = cycle([(from_array(far), from_array(near)) for near, far in turned])
    warper = Warper(watched.context, SHAPE, SHAPE, truth)

    def focus():
        fuser.push(next(pairs))

    def warp():
        warper.apply(*next(frames))

    rounds = [(median_seconds(focus), median_seconds(warp)) for _ in range(5)]
    method, warping = map(statistics.median, zip(*rounds, strict=True))
    peer = "the focus method", method
    yield costs(
        "Warp of a rotated camera, with its border, 1080p grey, one thread", warping, *peer, at_most=2, own=True
    )
    checks = mean_seconds(lambda: watched.push(*next(pairs)))
    yield costs("Checks that two 1080p sources still agree, mean for a frame", checks, *peer, own=True)
    estimate = median_seconds(lambda: aligned(*turned[0]), 5, 1)
    yield costs("First estimate for a rotated 1080p camera", estimate, *peer, own=True)
