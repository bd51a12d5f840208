"""The rig file that `streamfuse calibrate` writes: each source's size, transform and time offset."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..frame import Shape
from ..limits import MAX_SIDE
from ..settings.model import Parameters
from ..util.textfile import read_text
from .homography import fault_of

VERSION = 1
_FORMAT = "streamfuse-rig"
_Number = Annotated[float, Field(strict=True)]
_Row = Annotated[list[_Number], Field(min_length=3, max_length=3)]


class _Source(Parameters):
    width: int = Field(ge=1, le=MAX_SIDE, strict=True)
    height: int = Field(ge=1, le=MAX_SIDE, strict=True)
    offset: _Number = Field(ge=-86_400, le=86_400)
    transform: list[_Row] = Field(min_length=3, max_length=3)


class _File(Parameters):
    format: str
    version: int
    sources: list[_Source] = Field(min_length=2)


@dataclass(frozen=True, eq=False)
class Rig:
    """One entry for each source, the first included."""

    shapes: tuple[Shape, ...]
    transforms: tuple[np.ndarray, ...]
    """3x3 matrices that take (column, row, 1) in the first source to the same spot in each source."""
    offsets: tuple[float, ...]
    """Seconds to add to each source's times."""
    name: str = "rig.json"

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
        sources = [
            {"width": columns, "height": rows, "offset": round(offset, 4), "transform": matrix.tolist()}
            for (rows, columns), matrix, offset in zip(self.shapes, self.transforms, self.offsets, strict=True)
        ]
        text = json.dumps({"format": _FORMAT, "version": VERSION, "sources": sources}, indent=2)
        return re.sub(r"\[([^][{]+)\]", lambda row: f"[{' '.join(row[1].split())}]", text) + "\n"  # a row a line


def read_rig(path: str | os.PathLike[str]) -> Rig:
    """Read a rig file, or raise an `InputError` that says what is wrong with it."""
    name = os.fspath(path)
    if not os.path.exists(name):
        raise InputError(f"There is no rig file {name}: align takes 'auto', 'off' or a file from streamfuse calibrate.")
    content = _parse(read_text(name), name)
    try:
        sources = _File.checked(content, "key").sources
    except InputError as error:
        raise InputError(f"The rig {name} is damaged: t{str(error)[1:]}") from None
    shapes = tuple((source.height, source.width) for source in sources)
    transforms = tuple(np.array(source.transform) for source in sources)
    if sources[0].offset or not np.array_equal(transforms[0], np.eye(3)):
        raise InputError(f"The rig {name} is damaged: source 1 must have offset 0 and the identity as its transform.")
    for number, (matrix, shape) in enumerate(zip(transforms[1:], shapes[1:], strict=True), 2):
        if fault := fault_of(matrix, shapes[0], shape):
            raise InputError(f"The rig {name} is damaged: the transform of source {number} {fault}.")
    return Rig(shapes, tuple(matrix / matrix[2, 2] for matrix in transforms), tuple(s.offset for s in sources), name)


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
