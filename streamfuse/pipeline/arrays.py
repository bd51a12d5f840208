"""The Python interface: arrays in, an array out."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from ..convert import from_array, to_array
from ..errors import InputError
from ..frame import Frame
from ..limits import MAX_STACK, check_size
from ..settings.fusion import FusionSettings
from .fusion import Fusion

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
        frames = list(_frames(pictures, self._count * _FRAME_TIME))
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
    """Fuse stills. Takes the settings of `Fuser`, and pictures as `Fuser.push` does."""
    with Fuser(**settings) as fuser:
        return fuser.push(pictures)


def _frames(pictures: Iterable[np.ndarray], time: float) -> Iterable[Frame]:
    if isinstance(pictures, str | bytes) or not isinstance(pictures, Iterable):
        raise InputError(f"Fusion takes a list of arrays, not {type(pictures).__name__}.")
    if isinstance(pictures, np.ndarray) and (pictures.ndim < 3 or (pictures.ndim == 3 and pictures.shape[2] <= 4)):
        raise InputError("Fusion takes a list of pictures, not a single picture.")
    for number, picture in enumerate(pictures, 1):
        name = f"Source {number}"
        if number > MAX_STACK:
            raise InputError(f"There are more sources than the limit of {MAX_STACK:,}.")
        if not isinstance(picture, np.ndarray):
            raise InputError(f"{name} is {type(picture).__name__}, not a numpy array.")
        if picture.dtype.kind != "u" or picture.itemsize > 2:
            raise InputError(f"{name} has type {picture.dtype}, not uint8 or uint16.")
        if picture.ndim < 2 or picture.shape[2:] not in ((), (3,)) or picture.size == 0:
            raise InputError(f"{name} has shape {picture.shape}, not (rows, columns) or (rows, columns, 3).")
        check_size(picture.shape[0], picture.shape[1], name)
        yield from_array(np.asarray(picture, picture.dtype.newbyteorder("=")), time)


def _owned(fused: Frame, sources: list[Frame]) -> np.ndarray:
    picture = to_array(fused)
    return picture.copy() if any(picture is source.planes[0] for source in sources) else picture
