"""Many small still jobs: one batch, beside one process for each job."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

from tests.support import pictures
from tests.support.command import STREAMFUSE
from tests.support.process import run

from .figure import Figure, costs, faster

_SIDE = 256
_SAMPLED = 20  # of the 200 single processes, which are all alike


def make_jobs(folder, count):
    pair = pictures("lytro/01", lambda path: cv2.imread(str(path)))
    rng = np.random.default_rng(0)
    for number in range(count):
        (job := folder / str(number)).mkdir(parents=True)
        top, left = rng.integers(0, len(pair[0]) - _SIDE, 2)
        for name, picture in zip(("near", "far"), pair, strict=True):
            cv2.imwrite(str(job / f"{name}.png"), picture[top : top + _SIDE, left : left + _SIDE])
    return folder


def figures():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        few, many = (make_jobs(folder / str(count), count) for count in (200, 2000))
        run(*STREAMFUSE, "batch", few, "-o", folder / "compiling")
        small, large = (run(*STREAMFUSE, "batch", jobs) for jobs in (few, many))
        jobs = [few / str(number) for number in range(_SAMPLED)]
        singles = sum(run(*STREAMFUSE, "fuse", *job.iterdir(), "-o", f"{job}.png").seconds for job in jobs)
    peer = f"a process each ({_SAMPLED} timed)"
    yield faster(f"A batch of 200 jobs of {_SIDE}x{_SIDE}", small.seconds, peer, singles * 200 / _SAMPLED, 10)
    yield costs("A batch of 2,000 jobs", large.seconds, "200 jobs", small.seconds, 11, own=True)
    growth = large.megabytes / small.megabytes
    memory = f"{large.megabytes:.0f} MB", f"200 jobs: {small.megabytes:.0f} MB", f"{growth:.2f}x the memory"
    yield Figure("Its largest process", *memory, "the same, within 10%", growth <= 1.1)
