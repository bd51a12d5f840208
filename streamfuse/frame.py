"""A video frame: its planes, what their numbers mean, and the buffer pool that their memory comes from."""

import weakref
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import prod
from operator import attrgetter
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    from .thermal.radiometry import Thermogram
Shape = tuple[int, int]
"""Rows and columns."""
Matrix = Literal["bt601", "bt709", "bt2020", "unknown"]
_LAYOUT = attrgetter("shape", "dtype")

_MAX_SPARE = 8  # per size: about what the queues between stages hold
_MAX_SIZES = 16  # so that a camera that keeps changing size cannot grow the pool


@dataclass(frozen=True, slots=True, kw_only=True)
class Colour:
    """What the numbers in a frame's planes mean. All parameters are keywords.

    Parameters
    ----------
    model : {"grey", "rgb", "yuv"}
        One plane, or three in the order of the name.
    bits : int, default 8
        Significant bits, from 8 to 16. Over 8, planes are uint16 with those bits at the top.
    full_range : bool, default True
        False for video levels: black at 16 and white at 235, times 256 in uint16.
    matrix : {"bt601", "bt709", "bt2020", "unknown"}, default "bt601"
        The YUV matrix. "unknown" converts as BT.601, as in FFmpeg, but leaves the output untagged.
    subsampling : (int, int), default (1, 1)
        Luma rows and columns to one chroma sample: (2, 2) is 4:2:0 and (1, 2) is 4:2:2.
    primaries, transfer : int, default 2
        ITU-T H.273 codes, carried to the output's tags; 2 is unspecified.

    Examples
    --------
    >>> from streamfuse import Colour
    >>> video = Colour(model="yuv", full_range=False, subsampling=(2, 2))
    >>> video.levels, video.neutral
    ((16, 235), 128)
    >>> video.plane_shapes((1080, 1920))
    ((1080, 1920), (540, 960), (540, 960))
    """

    model: Literal["grey", "rgb", "yuv"]
    bits: int = 8
    full_range: bool = True
    matrix: Matrix = "bt601"
    subsampling: tuple[int, int] = (1, 1)
    primaries: int = 2
    transfer: int = 2

    @property
    def dtype(self) -> type[np.uint8] | type[np.uint16]:
        """The type of every plane."""
        return np.uint8 if self.bits <= 8 else np.uint16

    @property
    def peak(self) -> int:
        """The largest number that a plane can hold."""
        return 255 if self.bits <= 8 else 65535

    @property
    def levels(self) -> tuple[int, int]:
        """Black and white in a luma, grey or RGB plane."""
        step = (self.peak + 1) // 256
        return (0, self.peak) if self.full_range else (16 * step, 235 * step)

    @property
    def neutral(self) -> int:
        """No colour, in a chroma plane."""
        return (self.peak + 1) // 2

    def grey(self) -> "Colour":
        """The description of this colour's luma alone."""
        return replace(self, model="grey", subsampling=(1, 1))

    def plane_shapes(self, shape: Shape) -> tuple[Shape, ...]:
        """The rows and columns of each plane of a frame whose first plane has `shape`."""
        if self.model == "grey":
            return (shape,)
        chroma = (-(-shape[0] // self.subsampling[0]), -(-shape[1] // self.subsampling[1]))
        return shape, chroma, chroma


GREY = Colour(model="grey")
RGB = Colour(model="rgb")


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One picture, as planes.

    Frames share their pixels with decoders and other stages, so never write to a frame that you were given.

    Parameters
    ----------
    planes : tuple of (rows, columns) ndarray
        One grey plane, or R, G and B, or Y, U and V: each C-contiguous and of `colour.dtype`.
        U and V are smaller by `colour.subsampling`.
    colour : Colour
        What the numbers in the planes mean.
    time : float, default 0
        Seconds: from the start of a recording, or on the monotonic clock for live input.
    thermogram : Thermogram, optional
        What a thermal camera measured, in its own pixels. A fused frame has that of its first radiometric source.

    Examples
    --------
    >>> import numpy as np
    >>> from streamfuse import Colour, Frame
    >>> black = Frame((np.zeros((480, 640), np.uint8),), Colour(model="grey"), time=1.5)
    >>> white = black.with_planes(255 - plane for plane in black.planes)
    >>> white.shape, white.time, int(white.planes[0].min())
    ((480, 640), 1.5, 255)
    """

    planes: tuple[np.ndarray, ...]
    colour: Colour
    time: float = 0.0
    thermogram: "Thermogram | None" = None

    @property
    def shape(self) -> Shape:
        """The rows and columns of the first plane."""
        rows, columns = self.planes[0].shape
        return rows, columns

    def with_planes(self, planes: Iterable[np.ndarray], colour: Colour | None = None) -> "Frame":
        """A frame of the same time with other `planes`, and with another `colour` if one is given."""
        return Frame(tuple(planes), colour or self.colour, self.time, self.thermogram)

    def at(self, time: float) -> "Frame":
        """The same pixels at another time."""
        return Frame(self.planes, self.colour, time, self.thermogram)


def check_alike(made: object, model: Frame) -> Frame:
    """What a method or stage made, at the time of `model`; a ValueError unless it has that frame's layout."""
    if made is model:
        return model
    if not isinstance(made, Frame):
        raise ValueError(f"it returned {type(made).__name__}, not a Frame")
    if list(map(_LAYOUT, made.planes)) != list(map(_LAYOUT, model.planes)):
        raise ValueError("it returned planes of another number, shape or type than it was given")
    return model.with_planes([plane if plane.flags.carray else plane.copy() for plane in made.planes])


# What `weakref.finalize` would keep, at several times the cost.
_loans: dict[int, tuple[object, deque[memoryview], memoryview]] = {}


def _give_back(loan: object) -> None:
    _, spare, memory = _loans.pop(id(loan))
    spare.append(memory)


class BufferPool:
    """Hands out arrays whose pages are already mapped. An array is its holder's for as long as any view of it lives."""

    def __init__(self) -> None:
        self._spare: dict[int, deque[memoryview]] = {}

    def take(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """A C-contiguous array with arbitrary content."""
        size = prod(shape) * np.dtype(dtype).itemsize
        if (spare := self._spare.get(size)) is None:
            if len(self._spare) >= _MAX_SIZES:
                self._spare.clear()
            spare = self._spare[size] = deque(maxlen=_MAX_SPARE)
        try:
            memory = spare.pop()
        except IndexError:
            memory = np.empty(size, np.uint8).data
        # Through a memoryview, every later view has `view` as its base and so keeps it alive.
        view = np.frombuffer(memory, dtype)
        loan = weakref.ref(view, _give_back)
        _loans[id(loan)] = loan, spare, memory
        return view.reshape(shape)
