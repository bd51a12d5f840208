"""The Python interface: arrays in, an array out."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..frame import Frame
from ..limits import MAX_STACK, MAX_STREAMS, check_size
from ..media.convert import from_array, to_array
from ..settings.fusion import FusionSettings
from .fusion import MAX_STILLS_AT_ONCE, Fusion, check_settings, is_focus_stack

_FRAME_TIME = 1 / 30


class Fuser:
    """Fuses a stream of pictures, keeping state between frames so that the result is steady.

    The keyword arguments are the settings of `streamfuse fuse`, such as `mode`, `method`, `set`, `align`,
    `match_exposure`, `denoise` and `threads`. One thread at a time may use a Fuser.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = FusionSettings.checked(settings)
        self._fusion = Fusion(self._settings)
        self._layouts: list[tuple[object, ...]] = []
        self._count = 0

    def push(self, pictures: Iterable[np.ndarray]) -> np.ndarray:
        """Fuse the next picture of each source.

        Each is a (rows, columns) grey or (rows, columns, 3) RGB array of uint8 or uint16. The result has the shape
        and type of the first, and belongs to the caller. Pictures of a new shape or type start a new stream.
        """
        frames = list(_frames(pictures, self._count * _FRAME_TIME, MAX_STREAMS))
        if not frames:
            raise InputError("Fusion needs pictures, but the list is empty.")
        layouts: list[tuple[object, ...]] = [(frame.shape, frame.colour) for frame in frames]
        if self._layouts and layouts != self._layouts:
            self._fusion.close()
            self._fusion = Fusion(self._settings)
        self._layouts = layouts
        self._count += 1
        return _owned(self._fusion.push(frames), frames)

    def close(self) -> None:
        """Let the plug-ins finish. A later `push` starts a new stream."""
        self._fusion.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def fuse(pictures: Iterable[np.ndarray], **settings: Any) -> np.ndarray:
    """Fuse stills. Takes the settings of `Fuser`, and pictures as `Fuser.push` does.

    A deep focus stack is taken one picture at a time, so a generator keeps memory low.
    """
    checked = FusionSettings.checked(settings)
    check_settings(checked)
    # Copied, as a generator may fill the same array again.
    frames = (frame.with_planes(map(np.copy, frame.planes)) for frame in _frames(pictures, 0.0, MAX_STACK))
    first = list(islice(frames, MAX_STILLS_AT_ONCE + 1))
    if is_focus_stack(checked, len(first)):
        from .stack import fuse_stack

        return to_array(fuse_stack(chain(first, frames), checked)[0])
    first += islice(frames, MAX_STREAMS)
    _check_count(len(first), MAX_STREAMS)
    with closing(Fusion(checked)) as fusion:
        return to_array(fusion.push(first))


def _frames(pictures: Iterable[np.ndarray], time: float, limit: int) -> Iterator[Frame]:
    if isinstance(pictures, str | bytes) or not isinstance(pictures, Iterable):
        raise InputError(f"Fusion takes a list of arrays, not {type(pictures).__name__}.")
    if isinstance(pictures, np.ndarray) and (pictures.ndim < 3 or (pictures.ndim == 3 and pictures.shape[2] <= 4)):
        raise InputError("Fusion takes a list of pictures, not a single picture.")
    for number, picture in enumerate(pictures, 1):
        name = f"Source {number}"
        _check_count(number, limit)
        if not isinstance(picture, np.ndarray):
            raise InputError(f"{name} is {type(picture).__name__}, not a numpy array.")
        if picture.dtype.kind != "u" or picture.itemsize > 2:
            raise InputError(f"{name} has type {picture.dtype}, not uint8 or uint16.")
        if picture.ndim < 2 or picture.shape[2:] not in ((), (3,)) or picture.size == 0:
            raise InputError(f"{name} has shape {picture.shape}, not (rows, columns) or (rows, columns, 3).")
        check_size(picture.shape[0], picture.shape[1], name)
        yield from_array(np.asarray(picture, picture.dtype.newbyteorder("=")), time)


def _check_count(sources: int, limit: int) -> None:
    if sources > limit:
        raise InputError(f"There are more sources than the limit of {limit:,}.")


def _owned(fused: Frame, sources: list[Frame]) -> np.ndarray:
    picture = to_array(fused)
    return picture.copy() if any(picture is source.planes[0] for source in sources) else picture
