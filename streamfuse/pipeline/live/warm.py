"""Compile or load the kernels before any camera opens, by fusing made-up frames."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress

import numpy as np

from ...convert import convert, from_array, resize, to_array
from ...errors import StreamfuseError
from ...frame import RGB, Colour, Frame, Shape
from ...prepare.align.view import compile_warp
from ...settings.live import LiveSettings
from ..fusion import Fusion, chosen_method
from .parts import mask_shape

_VIDEO = Colour(model="yuv", full_range=False, subsampling=(2, 2))
_COUNTS = Colour(model="grey", bits=16)
_SHAPE, _SMALL_SHAPE = (192, 256), (48, 64)
_SHIFT = 6  # so that alignment has something to find and to undo
_NOISE = 16
_OWN_STAGES = ("denoise", "inpaint")  # other plug-ins may write files, so they must not see frames that never were


def warm_up(settings: LiveSettings) -> None:
    """Covers 8-bit video and, in thermal mode, 16-bit counts. Other formats compile at their first frame."""
    fast = chosen_method(settings)[0].live
    update: dict[str, object] = {
        "plugins": {name: settings.plugins[name] for name in settings.plugins if name in _OWN_STAGES}
    }
    shapes = [_SMALL_SHAPE] * len(settings.sources)
    if not fast:  # at its true size it could take minutes
        update = {"plugins": {}, "inpaint": None, "align": "off"}
    elif settings.align in ("auto", "off"):
        shapes = [mask_shape(settings) or _SHAPE] * len(shapes)
    else:
        from ...prepare.align.rig import read_rig

        shapes = list(read_rig(settings.align).shapes)
    settings = settings.model_copy(update=update)
    with _no_warnings():
        for colour in [_VIDEO, _COUNTS] if settings.mode == "thermal" and fast else [_VIDEO]:
            frames = [_picture(shape, index, colour if index else _VIDEO) for index, shape in enumerate(shapes)]
            # Only a recording is sure to be aligned at once, and only a live stream prepares for a lost camera.
            _fuse(Fusion(settings), frames, (1.0, 1.0, 0.5, 0.0))
            _fuse(Fusion(settings, live=True), frames, (1.0,))
            if settings.align == "auto":  # live alignment has its own thread, which may not have got this far
                compile_warp(colour.dtype)


def warm_up_colours() -> None:
    """The conversions that sources, encoders and previews may need."""
    for colour in _VIDEO, RGB, _COUNTS:
        to_array(convert(_picture(_SMALL_SHAPE, 0, colour), _VIDEO))


def _fuse(fusion: Fusion, frames: Sequence[Frame], shares: Sequence[float]) -> None:
    with closing(fusion), suppress(StreamfuseError):  # what fails here is reported when it fails on real frames
        for step, share in enumerate(shares):
            fusion.push([frame.at(step / 30) for frame in frames], [1.0] + [share] * (len(frames) - 1))
        fusion.winners()


def _picture(shape: Shape, index: int, colour: Colour) -> Frame:
    rows, columns = shape
    blocks = np.random.default_rng(0).integers(60, 180, (24, 32), np.uint8)
    shift = _SHIFT * bool(index)
    grey = resize(blocks, (rows, columns + _SHIFT))[:, shift : shift + columns]
    noise = np.random.default_rng(index).integers(shift, shift + _NOISE, shape, np.uint8)
    return convert(from_array(grey + noise), colour)


@contextmanager
def _no_warnings() -> Iterator[None]:
    levels = {
        log: log.level for log in (logging.getLogger(f"streamfuse.{part}") for part in ("prepare", "modes", "plugins"))
    }
    try:
        for log in levels:
            log.setLevel(logging.ERROR)
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
