"""Short processes, where starting is most of the time: `--help`, and a pair of 1080p stills."""

import sys
import tempfile
from pathlib import Path

import cv2

from tests.support import pictures, program
from tests.support.command import STREAMFUSE
from tests.support.process import in_turns, run

from .figure import Figure, costs

_FOCUS_STACKING = "--exposure-weight=0", "--saturation-weight=0", "--contrast-weight=1", "--hard-mask"


def figures():
    ours, peer = in_turns([[*STREAMFUSE, "--help"], [sys.executable, "-c", "import typer, rich"]], rounds=21)
    yield costs("`streamfuse --help`", ours, "importing `typer` and `rich`", peer, 1.5)
    with tempfile.TemporaryDirectory() as folder:
        sources = [Path(folder, f"{name}.png") for name in ("near", "far")]
        output = Path(folder, "sharp.png")
        for path, picture in zip(sources, pictures("lytro/01", lambda path: cv2.imread(str(path))), strict=True):
            cv2.imwrite(str(path), cv2.resize(picture, (1920, 1080), interpolation=cv2.INTER_CUBIC))
        fusing = [*STREAMFUSE, "fuse", *sources, "-o", output, "--overwrite"]
        run(*fusing)
        compiled = "Compiling" in run(*fusing).messages
        yield Figure("A second run", "compiles" if compiled else "compiles nothing", "", "", "nothing", not compiled)
        ours, peer = in_turns([fusing, [program("enfuse"), *_FOCUS_STACKING, "-o", output, *sources]], rounds=7)
        yield costs("A 1080p pair of PNG stills, whole process", ours, "`enfuse`", peer, 2)
