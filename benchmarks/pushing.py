"""Time streams of pictures that are already in memory."""

from contextlib import contextmanager
from itertools import cycle
from statistics import median

import cv2

import streamfuse
from streamfuse.convert import convert, from_array
from tests.support.thermal import VIDEO, fusion

from .figure import median_seconds

FULL_HD = 1920, 1080
_ROUNDS = 5


def pusher(sets, **settings):
    """A function that gives the next of these sets of arrays to one Fuser, to and fro."""
    fuser, stream = streamfuse.Fuser(**{"align": "off", "threads": 1} | settings), cycle(sets + sets[-2:0:-1])
    return lambda: fuser.push(next(stream))


def yuv_pusher(sets, mode):
    """The same for RGB arrays as a decoder would give them: in planar 4:2:0."""
    frames = [[convert(from_array(picture), VIDEO) for picture in pictures] for pictures in sets]
    fuser, stream = fusion(mode), cycle(frames + frames[-2:0:-1])
    return lambda: fuser.push(next(stream))


def in_turn(*works, repeats=20):
    """The median seconds of each, timed in alternating rounds so that all meet the same machine."""
    rounds = [[median_seconds(work, repeats, warm_up=2) for work in works] for _ in range(_ROUNDS)]
    return [median(times) for times in zip(*rounds, strict=True)]


@contextmanager
def one_opencv_thread():
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        yield
    finally:
        cv2.setNumThreads(before)
