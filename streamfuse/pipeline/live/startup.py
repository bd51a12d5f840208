"""Before any camera opens: make and check the sources and outputs, and load the kernels by fusing generated frames."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, StreamfuseError
from ...frame import RGB, Colour, Frame, Shape
from ...media.convert import convert, from_array, resize, to_array
from ...net.address import scheme
from ...plugins.chain import chosen_stages
from ...registration import ALIGNERS
from ...registration.rig import read_rig
from ...settings.job import EncodingSettings
from ...settings.live import LiveSettings, OutputSettings
from ...settings.source import Role, role_of
from ...sinks.live import SINKS, kind_of
from ...sinks.live.base import Output
from ...sources.live import make_source
from ...sources.live.base import Source
from ...sync.offsets import time_offsets
from ..fusion import Fusion, check_settings, chosen_method

_MAX_OFFSET = 10.0  # the other sources' frames wait that long in memory

_VIDEO = Colour(model="yuv", full_range=False, subsampling=(2, 2))
_COUNTS = Colour(model="grey", bits=16)
_SHAPE = (192, 256)
_SMALL_SHAPE = (48, 64)
_SHIFT = 6  # so that registration has something to find and to undo
_NOISE = 16
_WARM_UP_STAGES = ("denoise", "inpaint")  # other plug-ins may write files, so they must not see frames that never were


@dataclass
class Endpoints:
    """A pipeline's sources, their time offsets in seconds, and its outputs: checked, but not yet open."""

    sources: list[Source]
    offsets: list[float]
    outputs: list[Output]


def check_live(settings: LiveSettings, *, relay: bool = False) -> Endpoints:
    """Raise every `InputError` that shows without opening a camera or writing. A `relay` passes one source on."""
    count = len(settings.sources)
    if not relay:
        check_settings(settings, count)
        mask_shape(settings)
    elif count != 1:
        raise InputError(f"A capture node passes on one source, not {count}.")
    settings.audio_index(count)
    own = [source.offset for source in settings.sources]
    given = {number: offset for number, offset in enumerate(own, 1) if offset} | settings.offset
    offsets = time_offsets(settings.model_copy(update={"offset": given}), count)
    if (spread := max(offsets) - min(offsets)) > _MAX_OFFSET:
        raise InputError(f"The offsets are {spread:g} s apart, past the live limit of {_MAX_OFFSET:g} s.")
    places = [output.url if scheme(output.url) else os.path.realpath(output.path) for output in settings.output]
    if len(set(places)) < len(places):
        raise InputError("The same output is named twice.")
    roles: list[Role] = ["thermal"] if relay else [role_of(settings.mode, index) for index in range(count)]
    sources = list(map(make_source, settings.sources, roles))
    inputs = [file for source in sources for file in source.files]
    inputs += [path for path in (settings.inpaint, (settings.inpaint or "").partition("=")[2]) if path]
    outputs = [_output(output, settings) for output in settings.output]
    for output in outputs:
        output.check([name for name in inputs if os.path.exists(name)])
    return Endpoints(sources, offsets, outputs)


def mask_shape(settings: LiveSettings) -> Shape | None:
    """The size of the inpainting mask, if there is one. Found unreadable later, it would only be bypassed."""
    if not (stage := chosen_stages(settings).get("inpaint")):
        return None
    from ...plugins.inpaint.mask import read_mask

    rows, columns = read_mask(dict(stage[1])["mask"]).shape
    return rows, columns


def _output(output: OutputSettings, settings: LiveSettings) -> Output:
    kind = kind_of(output.url, output.format)
    output.check_options(kind)
    inherited = {key: getattr(settings, key) for key in EncodingSettings.model_fields if getattr(output, key) is None}
    return SINKS.load(kind)(output.model_copy(update=inherited))


def warm_up(settings: LiveSettings) -> None:
    """Covers 8-bit video and, in thermal mode, 16-bit counts. Other formats compile at their first frame."""
    fast = chosen_method(settings)[0].live
    update: dict[str, object] = {
        "plugins": {name: settings.plugins[name] for name in settings.plugins if name in _WARM_UP_STAGES}
    }
    shapes = [_SMALL_SHAPE] * len(settings.sources)
    if not fast:  # at its true size it could take minutes
        update = {"plugins": {}, "inpaint": None, "align": "off"}
    elif rig_file := settings.alignment.rig_file:
        shapes = list(read_rig(rig_file).shapes)
    else:
        shapes = [mask_shape(settings) or _SHAPE] * len(shapes)
    # Generated frames have no temperatures, so a range in degrees would be refused.
    settings = settings.model_copy(update=update | {"thermal_range": None})
    with _no_warnings():
        for colour in [_VIDEO, _COUNTS] if settings.mode == "thermal" and fast else [_VIDEO]:
            frames = [_picture(shape, index, colour if index else _VIDEO) for index, shape in enumerate(shapes)]
            # Only a recording is sure to be registered at once, and only a live stream prepares for a lost camera.
            _fuse(Fusion(settings), frames, (1.0, 1.0, 0.5, 0.0))
            _fuse(Fusion(settings, live=True), frames, (1.0,))
            ALIGNERS.load(settings.alignment.kind).load_kernels(colour, settings)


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
        log: log.level
        for log in (
            logging.getLogger(f"streamfuse.{part}") for part in ("registration", "preprocess", "modes", "plugins")
        )
    }
    try:
        for log in levels:
            log.setLevel(logging.ERROR)
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
