"""Compile or load the kernels before any camera opens, by fusing made-up frames."""

import logging
from contextlib import closing, suppress

import numpy as np

from ...convert import convert, from_array, resize, to_array
from ...errors import StreamfuseError
from ...frame import Colour, Frame, Shape
from ...settings.live import LiveSettings
from ..fusion import Fusion, chosen_method

_VIDEO = Colour(model="yuv", full_range=False, subsampling=(2, 2))
_SHAPE, _SMALL_SHAPE = (192, 256), (48, 64)
_SHIFT = 6  # so that alignment has something to find and to undo


def warm_up(settings: LiveSettings) -> None:
    """Covers 8-bit video and, in thermal mode, 16-bit counts. Other formats compile at their first frame."""
    count = len(settings.sources)
    live = chosen_method(settings)[0].live
    shapes: list[Shape] = [_SHAPE if live else _SMALL_SHAPE] * count
    if settings.align not in ("auto", "off") and live:
        from ...prepare.align.rig import read_rig

        shapes = list(read_rig(settings.align).shapes)
    # Plug-ins may write files, so they must not see frames that never were.
    update: dict[str, object] = {"plugins": {}, "inpaint": None} | ({} if live else {"align": "off"})
    others = [_VIDEO, Colour(model="grey", bits=16)] if settings.mode == "thermal" and live else [_VIDEO]
    logger = logging.getLogger("streamfuse.prepare"), logging.getLogger("streamfuse.modes")
    levels = [one.level for one in logger]
    try:
        for one in logger:
            one.setLevel(logging.ERROR)
        for colour in others:
            frames = [_picture(shape, index, colour if index else _VIDEO) for index, shape in enumerate(shapes)]
            with suppress(StreamfuseError):  # what fails here is reported when it fails on real frames
                _fuse(settings.model_copy(update=update), frames)
    finally:
        for one, level in zip(logger, levels, strict=True):
            one.setLevel(level)


def _fuse(settings: LiveSettings, frames: list[Frame]) -> None:
    with closing(Fusion(settings)) as fusion:
        for step, share in enumerate((1.0, 1.0, 0.5, 0.0)):
            presence = [1.0] + [share] * (len(frames) - 1)
            fused = fusion.push([frame.at(step / 30) for frame in frames], presence)
        fusion.winners()
        to_array(fused)


def _picture(shape: Shape, index: int, colour: Colour) -> Frame:
    rows, columns = shape
    blocks = np.random.default_rng(0).integers(40, 200, (24, 32), np.uint8)
    shift = _SHIFT * bool(index)
    grey = resize(blocks, (rows, columns + _SHIFT))[:, shift : shift + columns]
    return convert(from_array(grey + np.uint8(shift)), colour)
