"""Time streams of pictures that are already in memory."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count, cycle
from statistics import median

import cv2

import streamfuse
from streamfuse.media.convert import convert, from_array
from tests.support.peers import running_baseline
from tests.support.thermal import VIDEO, fusion

from .figure import costs, faster, median_seconds

FULL_HD = 1920, 1080
_ROUNDS = 5
_TURNS = 6
_WARM_UP = 20  # frames, past the second check, which loads the last kernels


def pusher(sets, **settings):
    """A function that gives the next of these sets of arrays to one Fuser, to and fro."""
    fuser = streamfuse.Fuser(**{"align": "off", "threads": 1} | settings)
    stream = cycle(sets + sets[-2:0:-1])
    return lambda: fuser.push(next(stream))


def yuv_pusher(sets, mode):
    """The same for RGB arrays as a decoder would give them: in planar 4:2:0."""
    frames = [[convert(from_array(picture), VIDEO) for picture in pictures] for pictures in sets]
    fuser = fusion(mode)
    stream = cycle(frames + frames[-2:0:-1])
    return lambda: fuser.push(next(stream))


def in_turn(*works, repeats=20):
    """The median seconds of each, timed in alternating rounds so that all meet the same machine."""
    rounds = [[median_seconds(work, repeats, warm_up=2) for work in works] for _ in range(_ROUNDS)]
    return [median(times) for times in zip(*rounds, strict=True)]


def mean_seconds(work, frames=300, warm_up=_WARM_UP):
    """For work with registration, whose checks come twice a second: a median would miss them."""
    for _ in range(warm_up):
        work()
    start = time.perf_counter()
    for _ in range(frames):
        work()
    return (time.perf_counter() - start) / frames


def beside_recursive(pairs, works):
    """A row for each of `works`, which are a function and a target by name, against the recursive-filter method.

    They take turns with it, so that a host whose speed drifts slows both. No frame is left out of our mean.
    """
    ours = dict.fromkeys(works, 0.0)
    theirs = []
    with running_baseline("recursive") as run:
        stream = cycle(pairs)
        for turn in range(_TURNS):
            for name, (work, _) in works.items():
                ours[name] += mean_seconds(work, 60, 0 if turn else _WARM_UP) / _TURNS
                run(next(stream))  # which warms its caches
                theirs.append(run(next(stream))[1])
    for name, (_, target) in works.items():
        yield faster(name, ours[name], "OpenCV recursive, grey", median(theirs), at_least=target)


def registered_pusher(sets, registration, colour=None):
    """A `pusher` with the default settings, which must come to this kind of `registration`.

    The arrays go to a Fuser, or with a `colour` they are converted beforehand and fused as a decoder's frames are.
    """
    sets = sets + sets[-2:0:-1]
    fuser = streamfuse.Fuser(threads=1)
    stream = cycle([[convert(from_array(picture), colour) for picture in own] for own in sets] if colour else sets)
    times = count(0, 1 / 30)

    def push_frames():
        now = next(times)
        fuser._fusion.push([frame.at(now) for frame in next(stream)])

    push = push_frames if colour else lambda: fuser.push(next(stream))
    push()
    assert fuser._fusion.context.status["align"][0]["registration"] == registration
    return push


def two_threads(mode, pairs):
    """Many short rounds, since a virtual machine's cores change their places and their speed from second to second."""
    one, two, other = (pusher(pairs, mode=mode, threads=threads) for threads in (1, 2, 1))

    def apart():
        with ThreadPoolExecutor(1) as thread:
            beside = thread.submit(median_seconds, other, 10, 2)
            return 1 / (1 / median_seconds(one, 10, 2) + 1 / beside.result())

    rounds = [(median_seconds(one, 10, 2), median_seconds(two, 10, 2), apart()) for _ in range(200)]
    alone, shared, separate = map(median, zip(*rounds, strict=True))
    yield faster(f"{mode.title()}, 1080p grey, two threads", shared, "one thread", alone, own=True)
    yield faster(f"{mode.title()}, two streams on a thread each", separate, "one thread", alone, own=True)
    yield costs(f"{mode.title()}, two threads against two streams", shared, "two streams", separate, 1.1, own=True)


def resized(sets, size):
    return [[cv2.resize(picture, size, interpolation=cv2.INTER_CUBIC) for picture in own] for own in sets]


def growth(mode, pairs):
    """How the time for these 1080p pairs changes with the pixels and the sources."""
    many = [[[first, *(second.copy() for _ in range(number - 1))] for first, second in pairs] for number in (4, 8)]
    sets = pairs, resized(pairs, (1280, 720)), resized(pairs, (3840, 2160)), *many
    full, small, large, four, eight = in_turn(*(pusher(own, mode=mode) for own in sets), repeats=10)
    yield costs(f"{mode.title()}, 720p", small, "4/9 of 1080p", full * 4 / 9, own=True)
    yield costs(f"{mode.title()}, 4K", large, "4 times 1080p", 4 * full, own=True)
    yield costs(f"{mode.title()}, 4 sources", four, "3 times 2 sources", 3 * full, own=True)
    yield costs(f"{mode.title()}, 8 sources", eight, "7 times 2 sources", 7 * full, own=True)


@contextmanager
def one_opencv_thread():
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        yield
    finally:
        cv2.setNumThreads(before)
