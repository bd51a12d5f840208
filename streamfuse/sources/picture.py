"""A picture file: one still, or the pages of a TIFF. Pillow reads these, as FFmpeg drops pages, profiles and EXIF."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from importlib import import_module

import numpy as np
from PIL import ExifTags, Image, ImageFile, ImageOps

from ..errors import InputError, reason
from ..frame import Frame
from ..limits import MAX_PIXELS, check_size
from ..media.convert import from_array
from ..media.metadata import Metadata
from .paths import suffix
from .recording import Reading, Recording

log = logging.getLogger(__name__)

_FORMATS = ["JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "JPEG2000"]
_LIKELY_FORMATS = {".png": "Png", ".tif": "Tiff", ".tiff": "Tiff", ".bmp": "Bmp", ".tga": "Tga", ".pbm": "Ppm"}
_TAGS = ExifTags.Base
# In a TIFF, the tags that describe the photograph share a table with those that describe the stored pixels.
_DESCRIPTIVE_TAGS = {
    *(_TAGS.ImageDescription, _TAGS.Make, _TAGS.Model, _TAGS.Software, _TAGS.DateTime, _TAGS.Artist, _TAGS.Copyright),
    *(_TAGS.XResolution, _TAGS.YResolution, _TAGS.ResolutionUnit, _TAGS.Rating, _TAGS.HostComputer),
    *(_TAGS.XPTitle, _TAGS.XPComment, _TAGS.XPAuthor, _TAGS.XPKeywords, _TAGS.XPSubject),
}


class PictureFile(Recording):
    def __init__(self, name: str, reading: Reading | None = None) -> None:
        super().__init__(name, reading)
        with self._opened() as image:
            self.codec = (image.format or "").lower()
            self.pixels = image.width * image.height
            self.metadata = _metadata(image)
            self._pages = _pages(image)
            if image.format == "WEBP" and len(self._pages) > 1:
                image.load()
                self.timed = True
                self.rate = Fraction(1000, image.info.get("duration") or 40)
        self.count = len(self._pages)

    def orientation(self) -> int:
        """The EXIF orientation, which `decode` applies."""
        with self._opened() as image, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return image.getexif().get(_TAGS.Orientation, 1)

    def decode(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        with self._opened() as image:
            for index in range(min(max(int(start * self.rate), 0), len(self._pages) - 1), len(self._pages)):
                image.seek(self._pages[index])
                check_size(image.height, image.width, self.name)
                yield from_array(self._pixels(image), float(index / self.rate))

    @contextmanager
    def _opened(self) -> Iterator[Image.Image]:
        try:
            with _open(self.name) as image:
                check_size(image.height, image.width, self.name)
                yield image
        except InputError:
            raise
        except Image.DecompressionBombError:
            raise InputError(f"{self.name} is past the limit of {MAX_PIXELS:,} pixels.") from None
        except Image.UnidentifiedImageError:
            raise InputError(f"Cannot read {self.name}: it is not a picture, or its header is damaged.") from None
        except (OSError, ValueError, SyntaxError, EOFError, TypeError) as error:
            raise InputError(f"Cannot read {self.name}: {reason(error)}.") from None

    def _pixels(self, image: Image.Image) -> np.ndarray:
        if _is_16_bit_colour(image):
            return _read_16_bit_colour(self.name, image.tell())
        try:
            image.load()
        except OSError as error:
            image = self._read_truncated(image.tell(), error)
        if image.getexif().get(_TAGS.Orientation, 1) != 1:
            image = ImageOps.exif_transpose(image)
        if image.mode in ("I", "F") or image.mode.startswith("I;16"):
            numbers = np.array(image)
            if (numbers[::4, ::4] < 0).mean() > 0.25:
                log.warning("%s has negative values, which show as black unless it is a thermal source.", self.name)
            return _sixteen_bit(numbers)
        mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
        if image.mode == "P":
            image = image.convert("RGBA")
        return np.array(image if image.mode == mode else image.convert(mode))

    def _read_truncated(self, page: int, error: OSError) -> Image.Image:
        """What is left of a picture that ends early; `error` again if nothing is."""
        before = ImageFile.LOAD_TRUNCATED_IMAGES
        ImageFile.LOAD_TRUNCATED_IMAGES = True
        try:
            with _open(self.name) as image:
                image.seek(page)
                rest = image.copy()
        finally:
            ImageFile.LOAD_TRUNCATED_IMAGES = before
        rows = np.array(rest).reshape(rest.height, -1)
        read = np.flatnonzero((rows != rows[-1]).any(axis=1))
        if not read.size:
            raise error
        log.warning("%s is cut short or damaged from about row %d of %d.", self.name, read[-1] + 1, rest.height)
        return rest


def _open(name: str) -> Image.Image:
    # Only these formats: left to itself, Pillow hands some files to outside programs.
    likely = _LIKELY_FORMATS.get(suffix(name), "Jpeg")
    formats = [likely.upper(), *_FORMATS]
    import_module(f"PIL.{likely}ImagePlugin")  # or Pillow imports all its plug-ins to find it
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its size warning comes below our own limit
        return Image.open(name, formats=formats)


def _pages(image: Image.Image) -> list[int]:
    """The frames that are pictures in their own right: not a phone's extra views in a JPEG, nor a TIFF's thumbnails."""
    count = getattr(image, "n_frames", 1) if image.format in ("TIFF", "WEBP") else 1
    if count == 1 or image.format == "WEBP":
        return list(range(count))
    pages = []
    for page in range(count):
        image.seek(page)
        if not image.getexif().get(_TAGS.NewSubfileType, 0) & 1:
            pages.append(page)
    return pages or [0]


def _metadata(image: Image.Image) -> Metadata:
    kept = Image.Exif()
    # For a PNG without EXIF before its pixels, Pillow would decode them all to look behind.
    if image.format != "PNG" or "exif" in image.info:
        with suppress(Exception), warnings.catch_warnings():  # damaged EXIF is no reason to refuse a picture
            warnings.simplefilter("ignore")
            exif = image.getexif()
            kept.update({tag: exif[tag] for tag in _DESCRIPTIVE_TAGS if tag in exif})
            for table in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
                if entries := {tag: value for tag, value in exif.get_ifd(table).items() if tag != ExifTags.IFD.Interop}:
                    kept[table] = entries
            if kept:
                return Metadata(image.info.get("icc_profile") or b"", kept.tobytes())
    return Metadata(image.info.get("icc_profile") or b"")


def _is_16_bit_colour(image: Image.Image) -> bool:
    """Whether Pillow would cut it to 8 bits."""
    if image.mode not in ("RGB", "RGBA"):
        return False
    if image.format == "TIFF":
        return np.max(image.getexif().get(_TAGS.BitsPerSample, 8)) > 8
    return ";16B" in str(getattr(image, "tile", ""))


def _read_16_bit_colour(name: str, page: int) -> np.ndarray:
    import cv2

    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_COLOR
    stored = np.memmap(name, np.uint8, "r")
    if page:
        read, pages = cv2.imdecodemulti(stored, flags, range=(page, page + 1))
        picture = pages[0] if read else None
    else:
        picture = cv2.imdecode(stored, flags)
    if picture is None:
        raise OSError("it is damaged")
    return _sixteen_bit(picture[..., ::-1])


def _sixteen_bit(picture: np.ndarray) -> np.ndarray:
    """Integers are counts; floats are in 0..1, or else counts too."""
    if picture.dtype.kind == "f":
        picture = np.nan_to_num(picture)
        picture = np.rint(picture * 65535 if picture.max() <= 2 else picture)
    return (picture if picture.dtype.kind == "u" else picture.clip(0, 65535)).astype(np.uint16)
