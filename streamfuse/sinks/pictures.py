"""Picture files, with the depth, colour profile and EXIF data that their format can hold, and folders of frames."""

import os
import re
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..frame import Colour, Frame
from ..media.convert import convert, to_array
from ..media.metadata import Metadata
from ..settings.job import JobSettings
from ..sources.recording import Recording
from . import STILL_SUFFIXES
from .file import FileSink, PathName, staged, staging_name

_LOSSY_QUALITY = 95
_EXIF_MARK = b"Exif\0\0"
_MAX_JPEG_EXIF = 65533
_FRAME_NAME = re.compile(r"\d{6,}\.png")


def write_still(path: PathName, frame: Frame, metadata: Metadata | None = None) -> None:
    """Write a picture file, whole or not at all."""
    with staged(path) as temporary:
        save_picture(temporary, frame, metadata or Metadata(), suffix=os.path.splitext(path)[1])


def save_picture(path: Path, frame: Frame, metadata: Metadata, *, suffix: str = ".png") -> None:
    suffix = suffix.lower()
    if suffix not in STILL_SUFFIXES:
        raise InputError(f"A picture cannot be written as '{suffix}': choose from {', '.join(STILL_SUFFIXES)}.")
    is_16_bit = frame.colour.bits > 8 and suffix in (".png", ".tif", ".tiff")
    colour = Colour(model="grey" if frame.colour.model == "grey" else "rgb", bits=16 if is_16_bit else 8)
    picture = to_array(convert(frame, colour))
    metadata = replace(metadata, icc_profile=metadata.profile_for(colour.model))
    if suffix == ".png":
        path.write_bytes(_png(picture, metadata))
    elif suffix in (".tif", ".tiff"):
        path.write_bytes(_tiff(picture, metadata))
    else:
        from PIL import Image

        format_name = {".bmp": "BMP", ".webp": "WEBP"}.get(suffix, "JPEG")
        exif = metadata.exif if len(metadata.exif) <= _MAX_JPEG_EXIF else b""
        options = {"quality": _LOSSY_QUALITY, "subsampling": 0, "exif": exif, "icc_profile": metadata.icc_profile}
        Image.fromarray(picture).save(path, format_name, **options)


def _png(picture: np.ndarray, metadata: Metadata) -> bytes:
    """Pillow cannot write 16-bit colour, and its search for row filters takes longer than fusing: one filter serves."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(body, zlib.crc32(kind)))

    rows, columns = picture.shape[:2]
    stored = picture.astype(picture.dtype.newbyteorder(">"), copy=False).reshape(rows, -1).view(np.uint8)
    lines = np.full((rows, 1 + stored.shape[1]), 2, np.uint8)  # filter 2: the difference from the row above
    lines[0, 1:] = stored[0]
    np.subtract(stored[1:], stored[:-1], out=lines[1:, 1:])
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = struct.pack(">IIBBBBB", columns, rows, 8 * picture.itemsize, 2 if picture.ndim == 3 else 0, 0, 0, 0)
    parts = [b"\x89PNG\r\n\x1a\n", chunk(b"IHDR", header)]
    if metadata.icc_profile:
        parts.append(chunk(b"iCCP", b"ICC Profile\0\0" + zlib.compress(metadata.icc_profile)))
    if metadata.exif:
        parts.append(chunk(b"eXIf", metadata.exif.removeprefix(_EXIF_MARK)))
    return b"".join([*parts, chunk(b"IDAT", compressor.compress(lines.data) + compressor.flush()), chunk(b"IEND", b"")])


def _tiff(picture: np.ndarray, metadata: Metadata) -> bytes:
    """EXIF data is a TIFF file without pixels, so Pillow's EXIF writer also serves for 16-bit colour."""
    from PIL import ExifTags, Image

    tags = ExifTags.Base
    table = Image.Exif()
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


class StillFile(FileSink):
    """Keeps the last frame that it is given."""

    _frame: Frame | None = None

    def write(self, frame: Frame) -> None:
        self._frame = frame

    def finish(self) -> None:
        assert self._frame is not None
        save_picture(self.temporary, self._frame, self.first.metadata, suffix=os.path.splitext(self.name)[1])


class NumberedFrames:
    """Writes `000001.png` and on into a folder. Each frame takes its name only when it is whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.count = 0

    def write(self, frame: Frame, metadata: Metadata | None = None) -> None:
        self.folder.mkdir(exist_ok=True)
        path = self.folder / f"{self.count + 1:06d}.png"
        temporary = staging_name(path)
        try:
            save_picture(temporary, frame, metadata or Metadata())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        self.count += 1


class FrameFolder(FileSink):
    """The frames gather in a hidden folder, and replace those of an earlier run only at the end."""

    def __init__(self, name: str, job: JobSettings, first: Recording, leader: Recording) -> None:
        super().__init__(name, job, first, leader)
        if os.path.isdir(name):
            check_only_frames(name)
            # Inside, because the folder may be a mount point, or its parent may not be writable.
            self.temporary = staging_name(os.path.join(name, "frames"))
        self._frames = NumberedFrames(self.temporary)

    def write(self, frame: Frame) -> None:
        self._frames.write(frame, self.first.metadata)

    def finish(self) -> None:
        pass

    def publish(self, *, partial: bool = False) -> str:
        folder = Path(self._free_name() if partial and frames_in(Path(self.name)) else self.name)
        publish_frames(self.temporary, folder)
        return str(folder)


def check_only_frames(folder: str) -> None:
    if other := next((entry for entry in os.listdir(folder) if not _is_ours(entry)), None):
        raise InputError(f"The output folder {folder} holds {other}, which is not an earlier frame.")


def publish_frames(temporary: Path, folder: Path) -> None:
    """Move finished frames to their folder, in place of any older ones."""
    if not folder.is_dir():
        temporary.rename(folder)
        return
    older = frames_in(folder)
    for frame in list(temporary.iterdir()):
        older.discard(frame.replace(folder / frame.name))
    for frame in older:
        frame.unlink()


def frames_in(folder: Path) -> set[Path]:
    return {entry for entry in folder.glob("*.png") if _FRAME_NAME.fullmatch(entry.name)}


def _is_ours(entry: str) -> bool:
    """Hidden files and thumbnails are left as they are."""
    return bool(_FRAME_NAME.fullmatch(entry)) or entry.startswith(".") or entry.lower() == "thumbs.db"
