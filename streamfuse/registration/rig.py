"""The rig file that `streamfuse calibrate` writes: each source's size, geometry and time offset."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..frame import Shape
from ..limits import MAX_SIDE
from ..settings.model import Parameters
from ..util.textfile import read_text
from .homography import fault_of
from .lens import MAX_DISTORTION, MIN_DISTORTION, Rectifier, StereoGeometry, fault_of_geometry

VERSION = 2
_FORMAT = "streamfuse-rig"
_Number = Annotated[float, Field(strict=True)]
_Row = Annotated[list[_Number], Field(min_length=3, max_length=3)]
_Matrix = Annotated[list[_Row], Field(min_length=3, max_length=3)]
_Distortion = Annotated[float, Field(strict=True, ge=MIN_DISTORTION, le=MAX_DISTORTION)]


class _SourceOfVersion1(Parameters):
    width: int = Field(ge=1, le=MAX_SIDE, strict=True)
    height: int = Field(ge=1, le=MAX_SIDE, strict=True)
    offset: _Number = Field(ge=-86_400, le=86_400)
    transform: _Matrix


class _Camera(Parameters):
    distortion: _Distortion
    homography: _Matrix


class _Rectification(Parameters):
    first: _Camera
    source: _Camera
    disparities: list[Annotated[float, Field(strict=True, ge=-4, le=4)]] = Field(min_length=2, max_length=2)


class _Source(_SourceOfVersion1):
    distortion: _Distortion = 0.0
    parallax: bool = Field(False, strict=True)
    rectification: _Rectification | None = None


class _FileOfVersion1(Parameters):
    format: str
    version: int
    sources: list[_SourceOfVersion1] = Field(min_length=2)


class _File(Parameters):
    format: str
    version: int
    sources: list[_Source] = Field(min_length=2)


@dataclass(frozen=True, eq=False)
class Optics:
    """What is known of a source beside its homography."""

    distortion: float = 0.0
    """Of its lens against the first one's. The homography leads to the picture that an ideal lens would give."""
    parallax: bool = False
    geometry: StereoGeometry | None = None


@dataclass(frozen=True, eq=False)
class Rig:
    """One entry for each source, the first included."""

    shapes: tuple[Shape, ...]
    transforms: tuple[np.ndarray, ...]
    """3x3 matrices that take (column, row, 1) in the first source to the same spot in each source."""
    offsets: tuple[float, ...]
    """Seconds to add to each source's times."""
    name: str = "rig.json"
    optics: dict[int, Optics] = field(default_factory=dict)
    """By the source's index. A file of version 1 has none."""

    def check(self, shapes: Sequence[Shape | None]) -> None:
        """Raise an `InputError` unless the rig was made for these sources. None stands for a size not yet known."""
        if len(shapes) != len(self.shapes):
            raise InputError(f"The rig {self.name} was made for {len(self.shapes)} sources, not {len(shapes)}.")
        for index, shape in enumerate(shapes):
            self.check_source(index, shape)

    def check_source(self, index: int, shape: Shape | None) -> None:
        """Like `check`, for one source."""
        if index >= len(self.shapes):
            raise InputError(f"The rig {self.name} was made for {len(self.shapes)} sources, but there are more.")
        rows, columns = self.shapes[index]
        if shape is not None and tuple(shape) != (rows, columns):
            raise InputError(
                f"Source {index + 1} is {shape[1]}x{shape[0]}, but the rig {self.name} was made for {columns}x{rows}."
            )

    def text(self) -> str:
        """The content of the rig's file."""
        sources: list[dict[str, Any]] = [
            {"width": columns, "height": rows, "offset": round(offset, 4), "transform": matrix.tolist()}
            for (rows, columns), matrix, offset in zip(self.shapes, self.transforms, self.offsets, strict=True)
        ]
        for index, optics in self.optics.items():
            sources[index] |= {"distortion": optics.distortion, "parallax": optics.parallax}
            if geometry := optics.geometry:
                cameras = {"first": geometry.first, "source": geometry.source}
                sources[index]["rectification"] = {
                    key: {"distortion": camera.distortion, "homography": camera.homography.tolist()}
                    for key, camera in cameras.items()
                } | {"disparities": geometry.disparities}
        text = json.dumps({"format": _FORMAT, "version": VERSION, "sources": sources}, indent=2)
        return re.sub(r"\[([^][{]+)\]", lambda row: f"[{' '.join(row[1].split())}]", text) + "\n"  # a row a line


def read_rig(path: str | os.PathLike[str]) -> Rig:
    """Read a rig file, or raise an `InputError` that says what is wrong with it."""
    name = os.fspath(path)
    if not os.path.exists(name):
        raise InputError(
            f"There is no rig file {name}: align takes 'global', 'dense', 'auto', 'off' "
            "or a file from streamfuse calibrate."
        )
    content = _parse(read_text(name), name)
    try:
        model = _File if content["version"] > 1 else _FileOfVersion1
        sources = model.checked(content, "key").sources
    except InputError as error:
        raise InputError(f"The rig {name} is damaged: t{str(error)[1:]}") from None
    shapes = tuple((source.height, source.width) for source in sources)
    transforms = tuple(np.array(source.transform) for source in sources)
    if sources[0].offset or not np.array_equal(transforms[0], np.eye(3)):
        raise InputError(f"The rig {name} is damaged: source 1 must have offset 0 and the identity as its transform.")
    for number, (matrix, shape) in enumerate(zip(transforms[1:], shapes[1:], strict=True), 2):
        if fault := fault_of(matrix, shapes[0], shape):
            raise InputError(f"The rig {name} is damaged: the transform of source {number} {fault}.")
    optics = {
        index: _optics(source, shapes[0], f"The rig {name} is damaged: the rectification of source {index + 1}")
        for index, source in enumerate(sources)
        if isinstance(source, _Source)
    }
    if (own := optics.pop(0, None)) and (own.distortion or own.parallax or own.geometry):
        raise InputError(f"The rig {name} is damaged: source 1 can have no distortion, parallax or rectification.")
    offsets = tuple(source.offset for source in sources)
    return Rig(shapes, tuple(matrix / matrix[2, 2] for matrix in transforms), offsets, name, optics)


def _optics(source: _Source, first: Shape, complaint: str) -> Optics:
    geometry = None
    if given := source.rectification:
        geometry = StereoGeometry(
            Rectifier(first, given.first.distortion, np.array(given.first.homography)),
            Rectifier((source.height, source.width), given.source.distortion, np.array(given.source.homography)),
            (min(given.disparities), max(given.disparities)),
        )
        if fault := fault_of_geometry(geometry):
            raise InputError(f"{complaint} {fault}.")
    return Optics(source.distortion, source.parallax, geometry)


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"The rig {name} is damaged: it is not valid JSON{where}.") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(f'{name} is not a rig file: it lacks "format": "{_FORMAT}".')
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"The rig {name} is damaged: its version is missing or is not a whole number from 1.")
    if version > VERSION:
        raise InputError(f"The rig {name} has version {version}, but this streamfuse reads up to version {VERSION}.")
    return content
