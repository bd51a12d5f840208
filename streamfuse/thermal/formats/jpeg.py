"""JPEGs that carry a sensor's counts beside the picture that they show: FLIR's and DJI's."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ...frame import Frame, Shape
from ..radiometry import Thermogram
from . import FormatError
from .base import ThermalFile
from .fff import Container

MAGIC = b"\xff\xd8\xff"
_APP1 = 0xE1
_APP2 = 0xE2
_APP3 = 0xE3
_START_OF_SCAN = 0xDA
_FLIR = b"FLIR\0"
_FLIR_HEADER = 8  # the name, a version, this segment's number and the last one's
_MAX_SEGMENTS = 4096
_MAX_OTHER_APP3 = 4096  # bytes
_DJI_SENSORS = ((512, 640), (1024, 1280), (256, 320))


def _segments(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The marker and content of each segment before the picture, up to the end of the file or to damage."""
    file.seek(2)
    for _ in range(_MAX_SEGMENTS):
        head = file.read(4)
        if head[:2] == b"\xff\xff":  # padding
            file.seek(1 - len(head), io.SEEK_CUR)
            continue
        length = int.from_bytes(head[2:]) - 2
        if len(head) < 4 or head[0] != 0xFF or head[1] == _START_OF_SCAN or length < 0:
            return
        yield head[1], file.read(length)


def open_jpeg(name: str) -> ThermalFile | None:
    """The reader for a JPEG's thermal data; None for an ordinary JPEG."""
    flir = []
    app3 = []
    from_dji = False
    with open(name, "rb") as file:
        for marker, content in _segments(file):
            if marker == _APP1 and content.startswith(_FLIR) and len(content) >= _FLIR_HEADER:
                flir.append(content)
            elif marker == _APP1 and content.startswith(b"Exif"):
                from_dji = b"DJI\0" in content[:2048]
            elif marker == _APP2 and b"IJPEG\0" in content[:16]:  # InfiRay fills APP3 in a way of its own
                return None
            elif marker == _APP3:
                app3.append(content)
    if flir:
        if len(flir) <= flir[0][7]:
            raise FormatError("part of its FLIR data is missing")
        found = FlirJpeg(name, b"".join(content[_FLIR_HEADER:] for content in flir))
        return found if found.container.has_counts else None
    size = sum(map(len, app3))
    if shape := next((shape for shape in _DJI_SENSORS if 2 * shape[0] * shape[1] == size), None):
        return DjiJpeg(name, b"".join(app3), shape)
    if from_dji and size > _MAX_OTHER_APP3:
        raise FormatError("its DJI thermal data is cut short, or from a sensor of an unknown size")
    return None


def unread_maker(name: str) -> str | None:
    """The maker of a JPEG that holds temperatures in a format that is not read."""
    with open(name, "rb") as file:
        if file.read(3) != MAGIC:
            return None
        if any(marker == _APP2 and b"IJPEG\0" in content[:16] for marker, content in _segments(file)):
            return "InfiRay"
        file.seek(0)
        return "Hikmicro" if b"HIKMICRO" in file.read(2**16).upper() else None


class FlirJpeg(ThermalFile):
    codec = "flir jpeg"

    def __init__(self, name: str, data: bytes) -> None:
        super().__init__(name)
        self.container = Container(io.BytesIO(data), 0, len(data))
        self.has_photograph = self.container.has_photograph

    def frames(self, first: int = 0) -> Iterator[Frame]:
        yield self.container.thermogram(self.name).frame()

    def photograph(self) -> np.ndarray:
        return self.container.photograph(self.name)


class DjiJpeg(ThermalFile):
    """Its counts follow temperature, but on no published scale."""

    codec = "dji jpeg"

    def __init__(self, name: str, data: bytes, shape: Shape) -> None:
        super().__init__(name)
        self._counts = np.frombuffer(data, "<u2").reshape(shape)

    def frames(self, first: int = 0) -> Iterator[Frame]:
        yield Thermogram(self._counts.astype(np.uint16), None, "DJI").frame()
