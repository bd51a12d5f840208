"""Film the demo's scenes as short videos that loop without a jump, in a folder where it replaces only its own files."""

import os
from pathlib import Path

import av
import cv2
import numpy as np

from ..errors import InputError, reason
from ..media.containers import file_url
from ..sinks.file import staged
from .canvas import COLUMNS, ROWS
from .garden import Garden
from .night import Night

RATE = 30
FRAMES = 150
SCENES: dict[str, type[Garden | Night]] = {"focus": Garden, "thermal": Night}
_NOISE_MARGIN = 128

SOURCES = {"focus": ("near.mp4", "far.mp4"), "thermal": ("visible.mp4", "infrared.mp4")}
RESULTS = {"focus": "focus.mp4", "thermal": "thermal.mp4"}
VIDEO = "demo.mp4"
PICTURE = "demo.jpg"
_MARK = ".streamfuse-demo"


def write_footage(folder: Path | str) -> dict[str, list[Path]]:
    """Write the videos into `folder`, replacing earlier ones, and give each mode's two sources."""
    claim(Path(folder))
    footage = {mode: [Path(folder, name) for name in names] for mode, names in SOURCES.items()}
    for mode, paths in footage.items():
        # Staged, so that a live demo that plays these files never reads half of one.
        with staged(paths[0]) as first, staged(paths[1]) as second:
            _film(SCENES[mode](), [first, second])
    return footage


def _film(scene: Garden | Night, paths: list[Path]) -> None:
    random = np.random.default_rng(0)
    with _Camera(paths[0], scene.noise[0], random) as first, _Camera(paths[1], scene.noise[1], random) as second:
        for index in range(FRAMES):
            for camera, view in zip((first, second), scene.views(index / FRAMES), strict=True):
                camera.record(view)


class _Camera:
    """Adds sensor noise to pictures and encodes them."""

    def __init__(self, path: Path, noise: float, random: np.random.Generator) -> None:
        self._random = random
        # Each frame takes another window on one sheet of noise, which costs far less than new noise.
        self._noise = np.rint(random.normal(0, noise, (ROWS + _NOISE_MARGIN, COLUMNS + _NOISE_MARGIN))).astype(np.int8)
        self._file = av.open(file_url(path), "w")
        self._stream = self._file.add_stream("libx264", RATE, options={"preset": "ultrafast", "crf": "19"})
        self._stream.codec_context.height = ROWS
        self._stream.codec_context.width = COLUMNS
        self._stream.codec_context.pix_fmt = "yuv420p"
        self._stream.codec_context.colorspace = 6  # BT.601, which is what OpenCV converts to

    def record(self, view: np.ndarray) -> None:
        rgb = view if view.ndim == 3 else cv2.cvtColor(view, cv2.COLOR_GRAY2RGB)
        planes: np.ndarray = cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_I420)
        top, left = self._random.integers(_NOISE_MARGIN, size=2)
        planes[:ROWS] = cv2.add(planes[:ROWS], self._noise[top : top + ROWS, left : left + COLUMNS], dtype=cv2.CV_8U)
        self._file.mux(self._stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))

    def __enter__(self) -> "_Camera":
        return self

    def __exit__(self, *exception: object) -> None:
        with self._file:
            self._file.mux(self._stream.encode())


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
