"""Whole processes on two 1080p recordings: time beside FFmpeg's average of them, and memory."""

import tempfile
from pathlib import Path

from tests.support.command import STREAMFUSE
from tests.support.process import in_turns, run

from .figure import Figure, costs
from .footage import ffmpeg, film, repeated

FRAMES = 900
RUNS = [("focus", False), ("thermal", False), ("focus", True)]


def figures():
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.mp4")

        def fusing(mode, askew, frames):
            sources = [repeated(film(folder, 1080, *view), frames) for view in (("first",), (mode, askew))]
            encoding = "--preset", "veryfast", "--crf", 23
            return sources, [*STREAMFUSE, "fuse", *sources, "--mode", mode, "-o", output, "--overwrite", *encoding]

        for mode, askew in RUNS:
            run(*fusing(mode, askew, 30)[1])  # compiles
            (first, second), ours = fusing(mode, askew, FRAMES)
            encoding = "-c:v", "libx264", "-preset", "veryfast", "-crf", 23
            peer = ffmpeg("-i", first, "-i", second, "-filter_complex", "blend=all_mode=average", *encoding, output)
            seconds, peer_seconds = in_turns([ours, peer], rounds=3)
            name = f"Two 1080p recordings of {FRAMES} frames to H.264, {mode}{', one camera askew' * askew}"
            yield costs(name, seconds, "FFmpeg's `blend`", peer_seconds, None if askew else 1.1)
        short, long = (run(*fusing("focus", False, frames)[1]).megabytes for frames in (300, 3000))
        yield Figure("Memory, two 1080p recordings, 300 frames", f"{short:.0f} MB", "", "", "under 700 MB", short < 700)
        growth = f"{long / short:.2f}x the memory", "at most 1.1x", long <= 1.1 * short
        yield Figure("Memory at ten times the length", f"{long:.0f} MB", "300 frames", *growth)
