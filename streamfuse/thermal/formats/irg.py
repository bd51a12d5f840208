"""InfiRay's `.irg`: a header, an 8-bit preview, 16-bit temperatures, and in some models a photograph."""

import os
from collections.abc import Iterator

import numpy as np

from ...frame import Frame
from ..radiometry import LinearScale, Thermogram
from . import FormatError
from .base import ThermalFile, check_shape, decode_picture, unpack

_C200 = b"\xca\xac"
_P200 = b"\x04\xa0"
_MAGICS = (_C200, b"\xba\xab", _P200)
_MAX_PHOTOGRAPH = 2**26


class IrgFile(ThermalFile):
    codec = "irg"

    def __init__(self, name: str) -> None:
        super().__init__(name)
        with open(name, "rb") as file:
            magic, length, pixels, rows, columns, tenths = unpack("<2sHIHHH", file.read(14), 0, "header")
            if magic not in _MAGICS:
                raise FormatError("it is not an InfiRay picture, or is from a model that is not known")
            if pixels != rows * columns or length < 14:
                raise FormatError("its header is damaged")
            check_shape(rows, columns, name)
            self._shape = rows, columns
            self._counts_at = length + pixels
            self._photograph_at = self._counts_at + 2 * pixels
            if os.fstat(file.fileno()).st_size < self._photograph_at:
                raise FormatError("its thermal picture is cut short")
            file.seek(self._photograph_at)
            self.has_photograph = file.read(3) == b"\xff\xd8\xff"
        if magic == _P200:
            self._scale = LinearScale(0.1, -0.05)  # its zero is 273.2
        else:  # Autel's drones write the C200's header, with a flag for tenths
            self._scale = LinearScale(1 / 16 if magic == _C200 and tenths != 1 else 0.1)

    def frames(self, first: int = 0) -> Iterator[Frame]:
        counts = np.fromfile(self.name, "<u2", self._shape[0] * self._shape[1], offset=self._counts_at)
        yield Thermogram(counts.astype(np.uint16).reshape(self._shape), self._scale, "InfiRay").frame()

    def photograph(self) -> np.ndarray:
        with open(self.name, "rb") as file:
            size = min(os.fstat(file.fileno()).st_size - self._photograph_at, _MAX_PHOTOGRAPH)
            file.seek(self._photograph_at)
            return decode_picture(file.read(size), self.name, "photograph")
