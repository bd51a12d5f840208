"""Inpainting a 300x30 timestamp in 1080p video. It lies over a turning wheel, so that patches are chosen anew."""

import statistics
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from streamfuse.sources import open_recording
from tests.support import data
from tests.support.stages import mask_file, stage

from .figure import costs, median_seconds


def figures():
    cv2.setNumThreads(1)
    mask = np.zeros((1080, 1920), np.uint8)
    mask[500:530, 700:1000] = 255
    with tempfile.TemporaryDirectory() as folder:
        inpaint = stage("inpaint", mask=mask_file(Path(folder), mask))
    with closing(open_recording(data("clips/tractor.mp4")).frames()) as decoded:
        frames = list(islice(decoded, 40))
    inpaint.after(frames[0], [])
    times = []
    for frame in frames[1:]:
        start = time.perf_counter()
        inpaint.after(frame, [])
        times.append(time.perf_counter() - start)
    ours = statistics.median(times)
    name = "Inpainting 300x30 in 1080p video"
    peer = median_seconds(lambda: cv2.inpaint(frames[0].planes[0], mask, 3, cv2.INPAINT_TELEA), repeats=9)
    figure = costs(name, ours, "OpenCV's inpaint, luma only", peer)
    yield replace(figure, target="at most a fifth of a frame at 30 fps", met=ours <= 0.2 / 30)
