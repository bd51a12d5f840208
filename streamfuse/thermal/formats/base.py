"""What the readers of thermal files share."""

import io
import struct
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from PIL import Image

from ...frame import Frame
from ...limits import check_size
from . import FormatError


class ThermalFile(ABC):
    """A file of thermal pictures. Making one checks its structure and keeps nothing open."""

    codec = ""
    count = 1
    rate: Fraction | None = None
    """Frames a second, if the file has times of its own."""
    has_photograph = False

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def frames(self, first: int = 0) -> Iterator[Frame]:
        """The thermal pictures from the index `first` on."""

    def photograph(self) -> np.ndarray:
        """The visible picture as RGB, if the file `has_photograph`."""
        raise FormatError("it holds no photograph")


def unpack(layout: str, data: bytes, offset: int, what: str) -> tuple:
    """`struct.unpack_from`, for a part of a file that may be cut."""
    if offset + struct.calcsize(layout) > len(data):
        raise FormatError(f"its {what} is cut short")
    return struct.unpack_from(layout, data, offset)


def check_shape(rows: int, columns: int, name: str) -> None:
    if min(rows, columns) < 1:
        raise FormatError("its thermal picture has no pixels")
    check_size(rows, columns, name)


def decode_picture(data: bytes, name: str, what: str, size: tuple[int, int] | None = None) -> np.ndarray:
    """The pixels of a PNG or JPEG inside a file, which must have this width and height if they are given."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's size warning comes below our own limit
            image = Image.open(io.BytesIO(data), formats=["PNG", "JPEG"])
        if size and image.size != size:
            raise ValueError("another size")
        check_size(image.height, image.width, name)
        return np.array(image if image.mode in ("I", "I;16", "RGB") else image.convert("RGB"))
    except (OSError, ValueError, SyntaxError, EOFError, struct.error, Image.DecompressionBombError):
        raise FormatError(f"its {what} is damaged") from None
