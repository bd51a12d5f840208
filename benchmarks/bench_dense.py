"""Focus fusion of two cameras side by side, beside the recursive-filter method, which does not register them."""

from statistics import median

import cv2

from streamfuse.media.convert import convert, from_array
from streamfuse.pipeline.fusion import Fusion
from streamfuse.settings.fusion import FusionSettings
from tests.registration.side_by_side import BESIDE, FIRST, Crossing
from tests.support import data, read_rgb
from tests.support.peers import baseline_seconds
from tests.support.thermal import VIDEO

from .figure import faster
from .pushing import mean_seconds, one_opencv_thread


def dense_seconds(pairs, colour=None):
    """The mean time of a frame with the default settings, the periodic surveys included."""
    frames = [[convert(from_array(picture), colour) for picture in pair] for pair in pairs + pairs[-2:0:-1]]
    fusion = Fusion(FusionSettings(threads=1))
    counts = iter(range(10**6))

    def push():
        count = next(counts)
        fusion.push([frame.at(count / 30) for frame in frames[count % len(frames)]])

    seconds = mean_seconds(push)
    assert fusion.context.status["align"][0]["registration"] == "dense"
    return seconds


def figures():
    scene = Crossing((1080, 1920), read_rgb(data("stack/pcb_expected.jpg")), read_rgb(data("exposure/house/03.jpg")))
    colour = [[scene.view(camera, 10 * index) for camera in (FIRST, BESIDE)] for index in range(6)]
    grey = [[cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) for picture in pair] for pair in colour]
    peer = "OpenCV recursive, grey", median(baseline_seconds("recursive", grey * 2)[2:])
    with one_opencv_thread():
        yield faster("Focus, side by side, 1080p grey, one thread", dense_seconds(grey), *peer, at_least=10)
        yield faster("Focus, side by side, 1080p YUV 4:2:0, one thread", dense_seconds(colour, VIDEO), *peer)
