"""The demo's folder, in which it replaces only what it wrote itself."""

import os
from pathlib import Path

from ..errors import InputError, reason

SOURCES = {"focus": ("near.mp4", "far.mp4"), "thermal": ("visible.mp4", "infrared.mp4")}
RESULTS = {"focus": "focus.mp4", "thermal": "thermal.mp4"}
VIDEO, PICTURE = "demo.mp4", "demo.jpg"
_MARK = ".streamfuse-demo"


def claim(folder: Path) -> None:
    """Make the folder and mark it as the demo's; refuse an unmarked one that holds a file of the demo's names."""
    names = [*SOURCES["focus"], *SOURCES["thermal"], *RESULTS.values(), VIDEO, PICTURE]
    try:
        taken = [name for name in names if os.path.lexists(folder / name)]
        if taken and not (folder / _MARK).exists():
            raise InputError(f"The demo would replace {folder / taken[0]}, which is not its own: give another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the demo's folder: {reason(error)}.") from None
