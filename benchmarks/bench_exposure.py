"""Exposure fusion beside OpenCV's MergeMertens, on four exposures enlarged to 1080p."""

import cv2
import numpy as np

from tests.support import pictures, read_rgb

from .figure import costs, faster, median_seconds
from .pushing import FULL_HD, in_turn, one_opencv_thread, pusher, yuv_pusher


def figures():
    colour = [cv2.resize(picture, FULL_HD) for picture in pictures("exposure/house", read_rgb)]
    grey = [cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) for picture in colour]
    merge = cv2.createMergeMertens().process
    stacked = np.array(grey)
    out = np.empty_like(grey[0])

    def plain_pass():
        np.maximum.reduce(stacked, out=out)

    with one_opencv_thread():
        colour_peer = "MergeMertens, RGB", median_seconds(lambda: merge(colour), 3, warm_up=1)
        grey_peer = "MergeMertens, grey", median_seconds(lambda: merge(grey), 3, warm_up=1)
        works = pusher([colour], mode="exposure"), yuv_pusher([colour], "exposure"), pusher([grey], mode="exposure")
        rgb, yuv, one, two, plain = in_turn(*works, pusher([grey], mode="exposure", threads=2), plain_pass, repeats=10)
    yield faster("Exposure, 4 sources, 1080p RGB, one thread", rgb, *colour_peer, at_least=5)
    yield faster("Exposure, 4 sources, 1080p YUV 4:2:0, one thread", yuv, *colour_peer, at_least=5)
    yield faster("Exposure, 4 sources, 1080p grey, one thread", one, *grey_peer, at_least=5)
    yield faster("Exposure, 4 sources, 1080p grey, two threads", two, "one thread", one, own=True)
    yield costs("Exposure, 4 sources, 1080p grey, one thread", one, "one plain pass", plain)
