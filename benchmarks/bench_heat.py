"""The heat look beside the natural one, and the memory that a long FLIR sequence takes."""

import contextlib
import sys
import tempfile
from itertools import cycle, islice
from pathlib import Path

import cv2

from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.thermal.values import ValueReader
from tests.support import process
from tests.support.thermal import VIDEO, VIDEOS, fusion, video_frames
from tests.thermal import files

from .figure import Figure, costs
from .pushing import FULL_HD, in_turn, one_opencv_thread, resized


def pusher(sets, **settings):
    fuser = fusion("thermal", **settings)
    stream = cycle(sets + sets[-2:0:-1])
    return lambda: fuser.push(next(stream))


def looks():
    pairs = islice(zip(video_frames(VIDEOS[0], "visible"), video_frames(VIDEOS[0], "infrared"), strict=True), 4)
    arrays = resized([list(map(to_array, pair)) for pair in pairs], FULL_HD)
    video = [[convert(from_array(picture), VIDEO) for picture in pair] for pair in arrays]
    degrees = [ValueReader().frame(cv2.resize(pair[1][..., 0], (256, 192)) / 10 + 15.05, "") for pair in arrays]
    cases = {
        "1080p YUV 4:2:0": (video, {}),
        "1080p RGB": ([list(map(from_array, pair)) for pair in arrays], {}),
        "1080p YUV 4:2:0 with 256x192 temperatures, a legend and a marker": (
            [[pair[0], heat] for pair, heat in zip(video, degrees, strict=True)],
            {"legend": True, "marker": True},
        ),
    }
    for name, (sets, extras) in cases.items():
        heat, natural = in_turn(pusher(sets, look="heat", **extras), pusher(sets))
        yield costs(f"Heat look, {name}, one thread", heat, "the natural look", natural, at_most=1.5, own=True)


def peak_bytes(folder, frames):
    """Of a whole `fuse` of a sequence with a still."""
    counts = files.counts_of(files.scene((240, 320)))
    with open(folder / "heat.seq", "wb") as file:
        file.writelines(files.fff(counts, time=index / 30) for index in range(frames))
    files.saved(folder / "visible.png", (counts // 80).astype("uint8"))
    arguments = "-q fuse visible.png heat.seq --mode thermal --align off --preset ultrafast --overwrite -o out.mp4"
    with contextlib.chdir(folder):
        return process.run(sys.executable, "-m", "streamfuse", *arguments.split()).megabytes * 1e6


def memory():
    with tempfile.TemporaryDirectory() as folder:
        _, short, long = (peak_bytes(Path(folder), frames) for frames in (2, 150, 1500))  # the first one compiles
    ours, peer = f"{long / 2**20:.0f} MiB", f"150 frames: {short / 2**20:.0f} MiB"
    ratio = long / short
    yield Figure("Peak memory for a `.seq` of 1,500 frames", ours, peer, f"{ratio:.2f}x", "no more", ratio < 1.03)


def figures():
    yield from memory()
    with one_opencv_thread():
        yield from looks()
