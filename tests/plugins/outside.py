"""A package of plug-ins, working and faulty, that uses only streamfuse's public names."""

import os

WORKING = """
import time
import numpy as np
import streamfuse
from pydantic import Field

class Brightest(streamfuse.Method):
    use = "Keeps the <b>brightest</b> source."
    live = True

    def fuse(self, frames):
        return frames[0].with_planes(np.maximum.reduce(planes) for planes in zip(*(one.planes for one in frames)))

class Lift(streamfuse.Stage):
    class Parameters(streamfuse.Parameters):
        first: int = Field(0, ge=0, le=50)
        fused: int = Field(0, ge=0, le=50)

    def before(self, frames):
        return [frames[0].with_planes(plane + self.parameters.first for plane in frames[0].planes), *frames[1:]]

    def after(self, fused, frames):
        self.context.status["lift"] = self.context.status.get("lift", 0) + 1
        return fused.with_planes(plane + self.parameters.fused for plane in fused.planes)

class Faulty(streamfuse.Stage):
    class Parameters(streamfuse.Parameters):
        fault: str = "after"

    def __init__(self, parameters, context):
        super().__init__(parameters, context)
        self._fail("start")

    def before(self, frames):
        self._fail("before")
        if self.parameters.fault == "in place":
            frames[0] = "no frame"
        return frames[1:] if self.parameters.fault == "count" else frames

    def after(self, fused, frames):
        self._fail("after")
        return fused.with_planes(plane[1:] for plane in fused.planes) if self.parameters.fault == "shape" else fused

    def _fail(self, place):
        if self.parameters.fault == place:
            raise OSError("out of <i>luck</i>")

class Unlucky(streamfuse.Method):
    def fuse(self, frames):
        raise OSError("out of <i>luck</i>")

class Stuck(Brightest):
    "Quick on the small copy that compare tries first, though slower than any other, and endless on the real picture."

    def fuse(self, frames):
        time.sleep(600 if min(frames[0].shape) > 128 else 1)
        return super().fuse(frames)

class Unfinished(streamfuse.Method):
    pass
"""
MODULES = {"tiny": WORKING, "tiny_broken": "import a_missing_module", "tiny_exits": "raise SystemExit('no licence')"}
ENTRY_POINTS = """
[streamfuse.methods]
brightest = tiny:Brightest
unlucky = tiny:Unlucky
stuck = tiny:Stuck
unfinished = tiny:Unfinished
misfiled = tiny:Lift
broken = tiny_broken:Anything
exits = tiny_exits:Anything
average = tiny:Unlucky

[streamfuse.stages]
lift = tiny:Lift
faulty = tiny:Faulty
broken = tiny_broken:Anything
"""


def install(folder):
    """Lay the package out in `folder` as pip would, and give the environment in which Python finds it."""
    for name, text in MODULES.items():
        (folder / f"{name}.py").write_text(text)
    (about := folder / "tiny-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
