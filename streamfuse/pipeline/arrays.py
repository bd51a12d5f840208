"""The Python interface: arrays in, an array out.

`scripts/sync_settings.py` writes `FusionKeywords` and the sections "Other Parameters" from `FusionSettings`.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice
from os import PathLike
from typing import Any, Literal, Self, TypedDict, TypeVar, Unpack

import numpy as np

from ..errors import InputError
from ..frame import Frame
from ..limits import MAX_STACK, MAX_STREAMS, check_size
from ..media.convert import from_array, to_array
from ..settings.fusion import FusionSettings
from ..settings.source import role_of
from ..thermal.values import ValueReader, picture_of
from .fusion import MAX_STILLS_AT_ONCE, Fusion, check_settings, is_focus_stack

_FRAME_TIME = 1 / 30
_Function = TypeVar("_Function", bound=Callable[..., Any])


class FusionKeywords(TypedDict, total=False):
    """The keyword arguments of `fuse` and `Fuser`, for editors and type checkers."""

    mode: Literal["focus", "thermal", "exposure", "medical"]
    method: str | None
    set: Mapping[str, Any]
    align: str | PathLike[str]
    match_exposure: bool
    denoise: bool
    inpaint: str | PathLike[str] | None
    thermal_range: str | Sequence[float] | Sequence[str] | None
    black_hot: bool
    highlight: bool
    look: Literal["natural", "heat"]
    palette: str
    legend: bool
    marker: bool
    plugins: Mapping[str, Mapping[str, Any]]
    threads: int | None


def _with_keywords(function: _Function) -> _Function:
    """Spell out `**settings` for `help` and notebooks, which read the signature at run time."""
    signature = inspect.signature(function)
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
        for name, field in FusionSettings.model_fields.items()
    ]
    *positional, _ = signature.parameters.values()
    function.__signature__ = signature.replace(parameters=[*positional, *keywords])  # type: ignore[attr-defined]
    return function


class Fuser:
    """Fuse a stream of pictures, keeping state between frames so that the result is steady.

    One thread at a time may use a Fuser. Several Fusers may run side by side.

    Other Parameters
    ----------------
    mode : Literal["focus", "thermal", "exposure", "medical"], default "focus"
        Chooses the default method, the preprocessing and the colour rule.
    method : str | None, default None
        Replaces the mode's method; see `streamfuse methods`.
    set : Mapping[str, Any], default {}
        The method's parameters.
    align : str | PathLike[str], default "auto"
        Registration: `auto`, `global` for one homography, `dense` for cameras side by side, `off`, or a rig file from
        `streamfuse calibrate`.
    match_exposure : bool, default True
        In focus mode, match exposure and white balance to the first source.
    denoise : bool, default False
        Reduce sensor noise.
    inpaint : str | PathLike[str] | None, default None
        A mask picture whose white parts are filled in. `N=MASK` applies to source N alone.
    thermal_range : str | Sequence[float] | Sequence[str] | None, default None
        The infrared counts, or degrees such as `-20C:40C`, shown as black and white. By default they follow the scene.
    black_hot : bool, default False
        The infrared source shows warm things dark.
    highlight : bool, default False
        In thermal mode, tint warm targets.
    look : Literal["natural", "heat"], default "natural"
        In thermal mode, `heat` shows heat in a palette, with the visible edges drawn in.
    palette : str, default "iron"
        The colours of the heat look. One of iron, rainbow, rainbow-hc, lava, arctic, iron-black, red-hot, white-hot,
        black-hot, jet, turbo, inferno, magma, plasma, viridis, hot.
    legend : bool, default False
        In the heat look, show the palette and its range.
    marker : bool, default False
        In the heat look, mark the hottest spot.
    plugins : Mapping[str, Mapping[str, Any]], default {}
        Plug-in stages by name, each with its parameters.
    threads : int | None, default None
        Threads for fusion. The default is one per core, up to 4. It ranges from 1 up to 256.

    Raises
    ------
    InputError
        If a setting is unknown or wrong.

    See Also
    --------
    fuse : Fuse still pictures.

    Examples
    --------
    >>> import numpy as np
    >>> import streamfuse
    >>> video = np.random.default_rng(0).integers(0, 256, (3, 2, 48, 64), np.uint8)  # 3 frames of 2 cameras
    >>> with streamfuse.Fuser(mode="focus", align="off", match_exposure=False) as fuser:
    ...     fused = [fuser.push([near, far]) for near, far in video]
    >>> len(fused), fused[0].shape
    (3, (48, 64))
    """

    @_with_keywords
    def __init__(self, **settings: Unpack[FusionKeywords]) -> None:
        self._settings = FusionSettings.checked(settings)
        self._fusion = Fusion(self._settings)
        self._layouts: list[tuple[object, ...]] = []
        self._count = 0
        self._arrays = _Arrays(self._settings.mode)

    def push(self, pictures: Iterable[np.ndarray]) -> np.ndarray:
        """Fuse the next picture of each source, taken as 1/30 s after the last.

        Parameters
        ----------
        pictures : iterable of (rows, columns) or (rows, columns, 3) ndarray
            One grey or RGB picture of uint8 or uint16 for each source, always in the same order. Floats are
            taken as in `fuse`. A change of shape or type starts a new stream.

        Returns
        -------
        fused : ndarray
            A new array with the shape and type of the first picture. It is RGB in the heat look, and in medical
            mode if any picture is.

        Raises
        ------
        InputError
            If a picture has the wrong shape or type, or there are too few or too many.
        """
        frames = list(self._arrays.frames(pictures, self._count * _FRAME_TIME, MAX_STREAMS))
        if not frames:
            raise InputError("Fusion needs pictures, but the list is empty.")
        layouts: list[tuple[object, ...]] = [(frame.shape, frame.colour) for frame in frames]
        if self._layouts and layouts != self._layouts:
            self._fusion.close()
            self._fusion = Fusion(self._settings)
        self._layouts = layouts
        self._count += 1
        return self._arrays.result(self._fusion.push(frames), frames)

    def close(self) -> None:
        """Let the plug-ins finish. A later `push` starts a new stream."""
        self._fusion.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@_with_keywords
def fuse(pictures: Iterable[np.ndarray], **settings: Unpack[FusionKeywords]) -> np.ndarray:
    """Fuse still pictures of one scene into one.

    Parameters
    ----------
    pictures : iterable of (rows, columns) or (rows, columns, 3) ndarray
        Grey or RGB pictures of uint8 or uint16, which may differ in size and type. In thermal mode the visible one
        comes first. A focus stack is read one picture at a time, so a generator keeps memory low.
        Float pictures run from 0 to 1. An infrared one may hold °C or kelvin, with NaN for missing pixels.

    Returns
    -------
    fused : ndarray
        A new array with the shape and type of the first picture. It is RGB in the heat look, and in medical
        mode if any picture is.

    Other Parameters
    ----------------
    mode : Literal["focus", "thermal", "exposure", "medical"], default "focus"
        Chooses the default method, the preprocessing and the colour rule.
    method : str | None, default None
        Replaces the mode's method; see `streamfuse methods`.
    set : Mapping[str, Any], default {}
        The method's parameters.
    align : str | PathLike[str], default "auto"
        Registration: `auto`, `global` for one homography, `dense` for cameras side by side, `off`, or a rig file from
        `streamfuse calibrate`.
    match_exposure : bool, default True
        In focus mode, match exposure and white balance to the first source.
    denoise : bool, default False
        Reduce sensor noise.
    inpaint : str | PathLike[str] | None, default None
        A mask picture whose white parts are filled in. `N=MASK` applies to source N alone.
    thermal_range : str | Sequence[float] | Sequence[str] | None, default None
        The infrared counts, or degrees such as `-20C:40C`, shown as black and white. By default they follow the scene.
    black_hot : bool, default False
        The infrared source shows warm things dark.
    highlight : bool, default False
        In thermal mode, tint warm targets.
    look : Literal["natural", "heat"], default "natural"
        In thermal mode, `heat` shows heat in a palette, with the visible edges drawn in.
    palette : str, default "iron"
        The colours of the heat look. One of iron, rainbow, rainbow-hc, lava, arctic, iron-black, red-hot, white-hot,
        black-hot, jet, turbo, inferno, magma, plasma, viridis, hot.
    legend : bool, default False
        In the heat look, show the palette and its range.
    marker : bool, default False
        In the heat look, mark the hottest spot.
    plugins : Mapping[str, Mapping[str, Any]], default {}
        Plug-in stages by name, each with its parameters.
    threads : int | None, default None
        Threads for fusion. The default is one per core, up to 4. It ranges from 1 up to 256.

    Raises
    ------
    InputError
        If a setting is unknown or wrong, a picture has the wrong shape or type, or there are too few or too many.

    See Also
    --------
    Fuser : Fuse video, frame by frame.

    Examples
    --------
    Each of two pictures shows half of a scene in detail, and the result is nearer to the scene than either:

    >>> import numpy as np
    >>> import streamfuse
    >>> scene = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)
    >>> left = np.where(np.arange(64) < 32, scene, np.uint8(128))
    >>> right = np.where(np.arange(64) < 32, np.uint8(128), scene)
    >>> fused = streamfuse.fuse([left, right], align="off", match_exposure=False)
    >>> errors = [np.abs(picture - scene.astype(int)).mean() for picture in (fused, left, right)]
    >>> int(np.argmin(errors))
    0
    """
    checked = FusionSettings.checked(settings)
    check_settings(checked)
    arrays = _Arrays(checked.mode)
    # Copied, as a generator may fill the same array again.
    frames = (frame.with_planes(map(np.copy, frame.planes)) for frame in arrays.frames(pictures, 0.0, MAX_STACK))
    first = list(islice(frames, MAX_STILLS_AT_ONCE + 1))
    if is_focus_stack(checked, len(first)):
        from .stack import fuse_stack

        released = (first.pop(0) for _ in range(len(first)))
        return arrays.result(fuse_stack(chain(released, frames), checked)[0], [])
    first += islice(frames, MAX_STREAMS)
    _check_count(len(first), MAX_STREAMS)
    with closing(Fusion(checked, still=True)) as fusion:
        return arrays.result(fusion.push(first), [])


class _Arrays:
    """Turns a caller's arrays into frames, and the fused frame into an array of the first one's type."""

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._type: np.dtype = np.dtype(np.uint8)
        self._readers: dict[object, ValueReader] = {}
        self._checked: dict[int, tuple[object, ...]] = {}  # the shape and type of a source that needs no converting

    def frames(self, pictures: Iterable[np.ndarray], time: float, limit: int) -> Iterator[Frame]:
        if type(pictures) is not list:
            _check_is_list(pictures)
        for index, picture in enumerate(pictures):
            _check_count(index + 1, limit)
            yield self._frame(picture, index, time)

    def result(self, fused: Frame, sources: list[Frame]) -> np.ndarray:
        """A new array, even if the fused frame shares the pixels of one of `sources`."""
        colour = fused.colour
        picture = fused.planes[0] if colour.model == "grey" and colour.full_range else to_array(fused)
        if self._type.kind == "f":
            return (picture / np.float32(colour.peak)).astype(self._type, copy=False)
        return picture.copy() if any(picture is source.planes[0] for source in sources) else picture

    def _frame(self, picture: object, index: int, time: float) -> Frame:
        if type(picture) is np.ndarray and self._checked.get(index) == (picture.shape, picture.dtype):
            return from_array(picture, time)
        self._checked.pop(index, None)
        name = f"Source {index + 1}"
        if not isinstance(picture, np.ndarray):
            raise InputError(f"{name} is {type(picture).__name__}, not a numpy array.")
        if picture.ndim < 2 or picture.shape[2:] not in ((), (3,)) or picture.size == 0:
            raise InputError(f"{name} has shape {picture.shape}, not (rows, columns) or (rows, columns, 3).")
        check_size(picture.shape[0], picture.shape[1], name)
        if index == 0:
            self._type = picture.dtype
        measured = picture.dtype.kind in "if" or (picture.dtype.kind == "u" and picture.itemsize > 2)
        if measured and picture.ndim == 2 and role_of(self._mode, index) == "thermal":
            reader = self._readers.setdefault((index, picture.shape, picture.dtype), ValueReader())
            return reader.frame(picture, name, time)
        if picture.dtype in (np.uint8, np.uint16):
            self._checked[index] = picture.shape, picture.dtype
        return from_array(picture_of(picture, name), time)


def _check_is_list(pictures: object) -> None:
    if isinstance(pictures, str | bytes) or not isinstance(pictures, Iterable):
        raise InputError(f"Fusion takes a list of arrays, not {type(pictures).__name__}.")
    if isinstance(pictures, np.ndarray) and (pictures.ndim < 3 or (pictures.ndim == 3 and pictures.shape[2] <= 4)):
        raise InputError("Fusion takes a list of pictures, not a single picture.")


def _check_count(sources: int, limit: int) -> None:
    if sources > limit:
        raise InputError(f"There are more sources than the limit of {limit:,}.")
