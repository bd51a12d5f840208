"""A picture in time: planes, and what their numbers mean."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Literal

import numpy as np

Shape = tuple[int, int]
"""Rows and columns."""
Matrix = Literal["bt601", "bt709", "bt2020", "unknown"]
_LAYOUT = attrgetter("shape", "dtype")


@dataclass(frozen=True, slots=True, kw_only=True)
class Colour:
    """What the numbers in a frame's planes mean."""

    model: Literal["grey", "rgb", "yuv"]
    bits: int = 8
    """Significant bits. Over 8, planes are uint16 with those bits at the top."""
    full_range: bool = True
    """False for video levels: black at 16 and white at 235, times 256 in uint16."""
    matrix: Matrix = "bt601"
    """Of YUV. "unknown" converts as BT.601, as in FFmpeg, but leaves the output untagged."""
    subsampling: tuple[int, int] = (1, 1)
    """Luma rows and columns to one chroma sample: (2, 2) is 4:2:0 and (1, 2) is 4:2:2."""
    primaries: int = 2
    transfer: int = 2
    """ITU-T H.273 codes, carried to the output's tags; 2 is unspecified."""

    @property
    def dtype(self) -> type[np.uint8] | type[np.uint16]:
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
        if self.model == "grey":
            return (shape,)
        chroma = (-(-shape[0] // self.subsampling[0]), -(-shape[1] // self.subsampling[1]))
        return shape, chroma, chroma


GREY = Colour(model="grey")
RGB = Colour(model="rgb")


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One grey plane, or R, G and B, or Y, U and V: each a C-contiguous 2-D array of `colour.dtype`.

    Frames share their pixels with decoders and other stages, so never write to a frame that you were given.
    """

    planes: tuple[np.ndarray, ...]
    colour: Colour
    time: float = 0.0
    """Seconds: from the start of a recording, or on the monotonic clock for live input."""

    @property
    def shape(self) -> Shape:
        rows, columns = self.planes[0].shape
        return rows, columns

    def with_planes(self, planes: Iterable[np.ndarray], colour: Colour | None = None) -> "Frame":
        """A frame of the same time with other pixels."""
        return Frame(tuple(planes), colour or self.colour, self.time)

    def at(self, time: float) -> "Frame":
        """The same pixels at another time."""
        return Frame(self.planes, self.colour, time)


def check_alike(made: object, model: Frame) -> Frame:
    """What a method or stage made, at the time of `model`; a ValueError unless it has that frame's layout."""
    if made is model:
        return model
    if not isinstance(made, Frame):
        raise ValueError(f"it returned {type(made).__name__}, not a Frame")
    if list(map(_LAYOUT, made.planes)) != list(map(_LAYOUT, model.planes)):
        raise ValueError("it returned planes of another number, shape or type than it was given")
    return model.with_planes([plane if plane.flags.carray else plane.copy() for plane in made.planes])
