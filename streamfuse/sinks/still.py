"""A picture file, with the depth, colour profile and EXIF data that its format can hold."""

import os
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..convert import convert, to_array
from ..errors import InputError
from ..frame import Colour, Frame
from ..media.metadata import Metadata
from . import STILL_SUFFIXES
from .file import FileSink
from .staging import PathName, staged

_LOSSY_QUALITY = 95
_EXIF_MARK = b"Exif\0\0"
_LARGEST_JPEG_EXIF = 65533


class StillFile(FileSink):
    """Keeps the last frame that it is given."""

    _frame: Frame | None = None

    def write(self, frame: Frame) -> None:
        self._frame = frame

    def finish(self) -> None:
        assert self._frame is not None
        save_picture(self.temporary, self._frame, self.first.metadata, suffix=os.path.splitext(self.name)[1])


def write_still(path: PathName, frame: Frame, metadata: Metadata | None = None) -> None:
    """Write a picture file, whole or not at all."""
    with staged(path) as temporary:
        save_picture(temporary, frame, metadata or Metadata(), suffix=os.path.splitext(path)[1])


def save_picture(path: Path, frame: Frame, metadata: Metadata, *, suffix: str = ".png") -> None:
    suffix = suffix.lower()
    if suffix not in STILL_SUFFIXES:
        raise InputError(f"A picture cannot be written as '{suffix}': choose from {', '.join(STILL_SUFFIXES)}.")
    deep = frame.colour.bits > 8 and suffix in (".png", ".tif", ".tiff")
    colour = Colour(model="grey" if frame.colour.model == "grey" else "rgb", bits=16 if deep else 8)
    picture = to_array(convert(frame, colour))
    metadata = replace(metadata, icc_profile=metadata.profile_for(colour.model))
    if suffix == ".png":
        path.write_bytes(_png(picture, metadata))
    elif suffix in (".tif", ".tiff"):
        path.write_bytes(_tiff(picture, metadata))
    else:
        from PIL import Image

        form = {".bmp": "BMP", ".webp": "WEBP"}.get(suffix, "JPEG")
        exif = metadata.exif if len(metadata.exif) <= _LARGEST_JPEG_EXIF else b""
        options = {"quality": _LOSSY_QUALITY, "subsampling": 0, "exif": exif, "icc_profile": metadata.icc_profile}
        Image.fromarray(picture).save(path, form, **options)


def _png(picture: np.ndarray, metadata: Metadata) -> bytes:
    """Pillow cannot write 16-bit colour, and its search for row filters takes longer than fusing: one filter serves."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(body, zlib.crc32(kind)))

    rows, columns = picture.shape[:2]
    stored = picture.astype(picture.dtype.newbyteorder(">"), copy=False).reshape(rows, -1).view(np.uint8)
    lines = np.full((rows, 1 + stored.shape[1]), 2, np.uint8)  # filter 2: the difference from the row above
    lines[0, 1:] = stored[0]
    np.subtract(stored[1:], stored[:-1], out=lines[1:, 1:])
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = struct.pack(">IIBBBBB", columns, rows, 8 * picture.itemsize, 2 if picture.ndim == 3 else 0, 0, 0, 0)
    parts = [b"\x89PNG\r\n\x1a\n", chunk(b"IHDR", header)]
    if metadata.icc_profile:
        parts.append(chunk(b"iCCP", b"ICC Profile\0\0" + zlib.compress(metadata.icc_profile)))
    if metadata.exif:
        parts.append(chunk(b"eXIf", metadata.exif.removeprefix(_EXIF_MARK)))
    return b"".join([*parts, chunk(b"IDAT", packer.compress(lines.data) + packer.flush()), chunk(b"IEND", b"")])


def _tiff(picture: np.ndarray, metadata: Metadata) -> bytes:
    """EXIF data is a TIFF file without pixels, so Pillow's EXIF writer also serves for 16-bit colour."""
    from PIL import ExifTags, Image

    tags, table = ExifTags.Base, Image.Exif()
    table.load(metadata.exif)
    channels = 3 if picture.ndim == 3 else 1
    table[tags.ImageLength], table[tags.ImageWidth] = picture.shape[:2]
    table[tags.BitsPerSample] = (8 * picture.itemsize,) * channels
    table[tags.SamplesPerPixel] = channels
    table[tags.PhotometricInterpretation] = 2 if channels == 3 else 1
    table[tags.Compression] = 1
    table[tags.RowsPerStrip] = len(picture)
    table[tags.StripByteCounts] = picture.nbytes
    table[tags.StripOffsets] = 0  # Pillow counts it from the end of the tags
    if metadata.icc_profile:
        table[tags.InterColorProfile] = metadata.icc_profile
    header = table.tobytes().removeprefix(_EXIF_MARK)
    return header + picture.astype(picture.dtype.newbyteorder("<" if header[:2] == b"II" else ">")).tobytes()
