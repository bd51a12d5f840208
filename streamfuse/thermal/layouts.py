"""Cameras that pack more than a picture into a video frame: Topdon and InfiRay's two halves, and telemetry rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..frame import Frame, Shape
from .radiometry import Conditions, LinearScale, Thermogram

_TC001 = (384, 256)
_TC001_SCALE = LinearScale(1 / 64)
_TC001_BLANK = 0x8000  # every word, for the first seconds after it is switched on
_TC001_COLD_PART = (200 * 64, 450 * 64)  # a grey video would read 512 K

# The size with telemetry, and the rows that it takes.
_LEPTON = {(122, 160): 2, (63, 80): 3}
_BOSON = {(514, 640): 2, (258, 320): 2}
_LEPTON_PLAIN = {(120, 160), (60, 80)}
_BOSON_PLAIN = {(512, 640), (256, 320)}
LAYOUT_SHAPES = frozenset({_TC001, *_LEPTON, *_BOSON, *_LEPTON_PLAIN, *_BOSON_PLAIN})
"""The only sizes at which a layout is looked for."""

# Words of a Lepton's telemetry.
_STATUS = 3
_AGC_ON = 1 << 12
_EMISSIVITY = 99
_BACKGROUND = 100
_TLINEAR = 208
_TLINEAR_FINE = 209

Unpack = Callable[[Frame], Frame]


class Layout:
    """Unpacks the frames of one source. Once a layout is recognised it holds for as long as the size does.

    `name` is `auto`, `none`, `tc001`, `lepton` or `boson`, and `source` is for messages.
    """

    def __init__(self, name: str, source: str) -> None:
        self._name = name
        self._source = source
        self._format: object = None
        self._unpack: Unpack | None = None
        self.found = ""
        """What was recognised, in words."""

    def apply(self, frame: Frame) -> Frame:
        if self._name == "none" or (frame.thermogram and self._name == "auto"):
            return frame
        if self._format != (frame.shape, frame.colour):
            self._format = frame.shape, frame.colour
            self._unpack = None
        if self._unpack is None:
            self._unpack, self.found = self._recognise(frame) if self._name == "auto" else self._impose(frame)
        return self._unpack(frame) if self._unpack else frame

    def is_starting(self, frame: Frame) -> bool:
        """Whether this may be a TC001 that has no picture yet, so that a later frame must tell."""
        if self._name != "auto" or self._unpack or frame.shape != _TC001 or not _holds_words(frame):
            return False
        return bool((_words(frame, _TC001[0] // 2) == _TC001_BLANK).all())

    def _recognise(self, frame: Frame) -> tuple[Unpack | None, str]:
        shape = frame.shape
        if shape == _TC001:
            if _holds_words(frame) and _is_tc001(frame):
                return _tc001, "Topdon TC001 or InfiRay P2 Pro"
            if _is_recoded_tc001(frame):
                return _upper_half, "Topdon TC001 or InfiRay P2 Pro, recoded so that only its preview is left"
        elif shape in _LEPTON and _is_y16(frame):
            if rows := _lepton_telemetry(frame.planes[0], _LEPTON[shape]):
                return _lepton(rows), "Lepton with telemetry"
        elif shape in _BOSON and (rows := _foreign_rows(frame.planes[0], _BOSON[shape])):
            return _boson(rows), "Boson with telemetry"
        elif shape in _LEPTON_PLAIN | _BOSON_PLAIN and _is_y16(frame):
            camera = "Lepton" if shape in _LEPTON_PLAIN else "Boson"
            return _unchanged, f"16-bit values at the size of a {camera} without telemetry"
        return None, ""

    def _impose(self, frame: Frame) -> tuple[Unpack, str]:
        shape = frame.shape
        if self._name == "tc001":
            if _holds_words(frame) and shape[0] > 1 and not shape[1] % 2:
                return _tc001, "Topdon TC001 or InfiRay P2 Pro"
            needs = "YUYV frames that were never compressed"
        elif self._name == "lepton":
            if _is_y16(frame) and shape in _LEPTON:
                count = _LEPTON[shape]
                return _lepton(_lepton_telemetry(frame.planes[0], count) or -count), "Lepton with telemetry"
            if _is_y16(frame) and shape in _LEPTON_PLAIN:
                return _unchanged, "Lepton without telemetry"
            needs = "16-bit grey frames of 160x120, 160x122, 80x60 or 80x63"
        else:
            if shape in _BOSON:
                return _boson(_foreign_rows(frame.planes[0], 2) or -2), "Boson with telemetry"
            if shape in _BOSON_PLAIN:
                return _unchanged, "Boson without telemetry"
            needs = "frames of 640x512, 640x514, 320x256 or 320x258"
        kind = f"{shape[1]}x{shape[0]} {frame.colour.bits}-bit {frame.colour.model}"
        raise InputError(f"The layout '{self._name}' needs {needs}, but {self._source} is {kind}.")


def _unchanged(frame: Frame) -> Frame:
    return frame


def _is_y16(frame: Frame) -> bool:
    return frame.colour.model == "grey" and frame.colour.bits == 16


def _holds_words(frame: Frame) -> bool:
    """Whether the frame still has both bytes of each 16-bit word that the camera sent."""
    colour = frame.colour
    return _is_y16(frame) or (colour.model == "yuv" and colour.bits == 8 and colour.subsampling == (1, 2))


def _words(frame: Frame, first_row: int) -> np.ndarray:
    """Rows of YUYV as little-endian words: luma is the low byte, and U and V in turn the high one."""
    if _is_y16(frame):
        return frame.planes[0][first_row:].copy()
    low, even, odd = (plane[first_row:] for plane in frame.planes)
    packed = np.empty((*low.shape, 2), np.uint8)
    packed[..., 0] = low
    packed[:, 0::2, 1] = even
    packed[:, 1::2, 1] = odd
    return packed.view("<u2")[..., 0].astype(np.uint16, copy=False)


def _is_tc001(frame: Frame) -> bool:
    preview, words = np.split(_words(frame, 0), 2)
    if (preview >> 8 == 128).mean() < 0.98:
        return False
    # In a picture U and V differ, so that every other word would jump.
    steps = np.abs(np.diff(words[::4].astype(np.int32)))
    return bool(_TC001_COLD_PART[0] < np.quantile(words[::4], 0.1) < _TC001_COLD_PART[1] and np.median(steps) < 128)


def _tc001(frame: Frame) -> Frame:
    # A frame that is wider than it is high has no preview above it.
    words = _words(frame, frame.shape[0] // 2 if frame.shape[0] >= frame.shape[1] else 0)
    if words[0, 0] == _TC001_BLANK and (words == _TC001_BLANK).all():
        words[:] = 0
    return Thermogram(words, _TC001_SCALE, "Topdon TC001 or InfiRay P2 Pro").frame(frame.time)


def _is_recoded_tc001(frame: Frame) -> bool:
    """Grey above and the pure green of room temperature below, in a format that has lost the temperatures."""
    if frame.colour.model != "yuv" or frame.colour.bits != 8:
        return False
    (upper_u, lower_u), (upper_v, lower_v) = (np.split(plane.astype(np.int16), 2) for plane in frame.planes[1:])
    grey = (np.abs(upper_u - 128) <= 2) & (np.abs(upper_v - 128) <= 2)
    green = (np.abs(lower_u - lower_v) <= 2) & (lower_u > 55) & (lower_u < 95)
    return bool(grey.mean() > 0.95 and green.mean() > 0.9)


def _upper_half(frame: Frame) -> Frame:
    return frame.with_planes([frame.planes[0][: frame.shape[0] // 2]], frame.colour.grey())


def _foreign_rows(plane: np.ndarray, count: int) -> int:
    """`count` if the first rows do not continue the picture, `-count` if the last do not, and otherwise 0."""
    best = 0
    strongest = 8.0
    for rows, edge in ((-count, plane[: -count - 5 : -1]), (count, plane[: count + 4])):
        extra = edge[:count].astype(np.int32)
        picture = edge[count:].astype(np.int32)
        if plane.itemsize == 1 and np.ptp(extra) < 32:  # a plain border of an ordinary video
            continue
        usual = np.median(np.abs(np.diff(picture, axis=0))) + 1
        jump = np.median(np.abs(extra - picture[0]), axis=1).max() / usual
        if jump > strongest:
            best = rows
            strongest = jump
    return best


def _lepton_telemetry(plane: np.ndarray, count: int) -> int:
    """Like `_foreign_rows`. Telemetry is mostly reserved words, which are zero, among others that are not."""
    for rows, extra, beside in ((-count, plane[-count:], plane[-count - 1]), (count, plane[:count], plane[count])):
        if extra.any() and (extra == 0).mean() > 0.25 + (beside == 0).mean():
            return rows
    rows = _foreign_rows(plane, count)
    return rows if rows and np.ptp(plane[:rows] if rows > 0 else plane[rows:]) else 0


def _picture_rows(rows: int, shape: Shape, step: int = 1) -> slice:
    return slice(rows // step, None) if rows > 0 else slice(0, (shape[0] + rows) // step)


def _lepton(rows: int) -> Unpack:
    def unpack(frame: Frame) -> Frame:
        plane = frame.planes[0]
        words = (plane[:rows] if rows > 0 else plane[rows:]).ravel().tolist()
        counts = plane[_picture_rows(rows, frame.shape)]
        return Thermogram(counts, _lepton_scale(words), "Lepton with telemetry").frame(frame.time)

    return unpack


def _lepton_scale(words: list[int]) -> LinearScale | None:
    """Read for every frame, as the camera changes its resolution with its gain."""
    if words[_TLINEAR] != 1 or words[_TLINEAR_FINE] > 1 or words[_STATUS] & _AGC_ON:
        return None
    assumed = Conditions()
    if 82 <= words[_EMISSIVITY] <= 8192 and words[_BACKGROUND]:
        assumed = replace(assumed, emissivity=words[_EMISSIVITY] / 8192, reflected=words[_BACKGROUND] / 100)
    return LinearScale(0.01 if words[_TLINEAR_FINE] else 0.1, 0.0, assumed, assumed)


def _boson(rows: int) -> Unpack:
    def unpack(frame: Frame) -> Frame:
        steps = (1, frame.colour.subsampling[0], frame.colour.subsampling[0])
        parts = zip(frame.planes, steps, strict=False)
        planes = [plane[_picture_rows(rows, frame.shape, step)] for plane, step in parts]
        if _is_y16(frame):
            return Thermogram(planes[0], None, "Boson with telemetry").frame(frame.time)
        return frame.with_planes(planes)

    return unpack
