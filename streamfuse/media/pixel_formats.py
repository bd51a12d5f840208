"""FFmpeg's planar pixel formats and colour tags, in terms of `Colour`."""

import re
from functools import cache
from typing import Literal, NamedTuple

import av

from ..frame import Matrix

MATRIX_CODES: dict[Matrix, int] = {"bt709": 1, "unknown": 2, "bt601": 6, "bt2020": 9}
LIMITED_RANGE, FULL_RANGE = 1, 2

_MATRICES: dict[int, Matrix] = {1: "bt709", 4: "bt601", 5: "bt601", 6: "bt601", 7: "bt709", 9: "bt2020", 10: "bt2020"}
_SUBSAMPLINGS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "440": (2, 1), "411": (1, 4), "410": (4, 4)}
_PLANAR = re.compile(r"(gray|gbra?p|yuv[ja]?(4\d\d)p)(?:(9|10|12|14|16)le)?")


class Layout(NamedTuple):
    model: Literal["grey", "rgb", "yuv"]
    bits: int
    subsampling: tuple[int, int]


@cache
def planar_layout(name: str) -> Layout | None:
    """The layout of a pixel format whose planes a `Frame` can hold as they are; None for any other."""
    match = _PLANAR.fullmatch(name)
    if not match:
        return None
    family, sampling, bits = match.groups()
    model: Literal["grey", "rgb", "yuv"] = "yuv" if sampling else "grey" if family == "gray" else "rgb"
    return Layout(model, int(bits or 8), _SUBSAMPLINGS.get(sampling, (1, 1)))


@cache
def nearest_planar(name: str) -> str:
    """A planar format that holds all of the format `name`, alpha aside."""
    if planar_layout(name):
        return name
    packed = av.VideoFormat(name, 16, 16)
    parts = [part for part in packed.components if not part.is_alpha]
    depth = next((f"{bits}le" for bits in (10, 12) if parts[0].bits == bits), "16le" if parts[0].bits > 8 else "")
    if packed.is_rgb or packed.has_palette or name.startswith("xyz"):
        return f"gbrp{depth}"
    if len(parts) < 3:
        return f"gray{depth}"
    sampling = {(8, 8): "420", (16, 8): "422"}.get((packed.chroma_height(), packed.chroma_width()), "444")
    return f"yuv{sampling}p{depth}"


def is_high_definition(rows: int, columns: int) -> bool:
    """Whether players take untagged video of this size for BT.709."""
    return columns >= 1280 or rows > 576


def matrix_of(code: int, rows: int, columns: int) -> Matrix:
    """Players and FFmpeg disagree on untagged HD, so it stays unknown: each then shows the output like the source."""
    return _MATRICES.get(code) or ("unknown" if is_high_definition(rows, columns) else "bt601")
