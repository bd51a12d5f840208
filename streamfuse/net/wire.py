"""A frame as a ZeroMQ message: a JSON header, then one part for each plane. The same over inproc, ipc and tcp."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError
from ..frame import Colour, Frame, Matrix
from ..limits import check_size

VERSION = 1
_MAX_HEADER_BYTES = 4096

_Code = Annotated[int, Field(ge=0, le=255)]


class _Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)

    version: Literal[1]
    time: float = Field(ge=-1e12, le=1e12)  # past this, a float is too coarse to tell frames apart
    rows: int = Field(ge=1)
    columns: int = Field(ge=1)
    model: Literal["grey", "rgb", "yuv"]
    bits: int = Field(8, ge=8, le=16)
    full_range: bool = True
    matrix: Matrix = "bt601"
    subsampling: tuple[Literal[1, 2, 4], Literal[1, 2, 4]] = (1, 1)
    primaries: _Code = 2
    transfer: _Code = 2
    kelvin_per_count: float | None = Field(None, gt=0, le=1000)
    kelvin_offset: float = Field(0.0, ge=-1e6, le=1e6)


_described = lru_cache(maxsize=64)(asdict)
_check_size = lru_cache(maxsize=64)(check_size)  # a stream's size seldom changes


def pack(frame: Frame, *, temperatures: bool = True) -> list[Any]:
    """The parts of the message. They share the frame's pixels.

    Temperatures add keys but no part, which a reader of the first release would take for a malformed message.
    """
    rows, columns = frame.shape
    header = {"version": VERSION, "time": frame.time, "rows": rows, "columns": columns} | _described(frame.colour)
    planes = frame.planes
    if temperatures and (thermogram := frame.thermogram) and thermogram.scale:
        if summary := thermogram.summary:
            header["temperature"] = {"unit": "celsius"} | summary.in_unit("celsius")
        if thermogram.is_pixels_of(frame):
            counts, scale = thermogram.linear()
            header |= {"kelvin_per_count": scale.gain, "kelvin_offset": scale.offset}
            planes = (counts,)
    return [json.dumps(header).encode(), *planes]


def unpack(parts: Sequence[Any], with_scale: Callable[[Frame, float, float], Frame] | None = None) -> Frame:
    """The frame in a message's parts, sharing their memory; an `InputError` if they are malformed.

    A frame of temperatures is passed through `with_scale`, with the gain and offset that give kelvin.
    """
    if not parts or len(parts[0]) > _MAX_HEADER_BYTES:
        raise InputError("The message has no header, or one that is too long.")
    try:
        header = _Header.model_validate_json(bytes(parts[0]))
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"The message's header is wrong at {fault['loc'][:1]}: {fault['msg']}.") from None
    _check_size(header.rows, header.columns, "The message's frame")
    if header.model != "yuv" and header.subsampling != (1, 1):
        raise InputError("The message has subsampled planes, but is not YUV.")
    colour = Colour(**{name: getattr(header, name) for name in Colour.__slots__})
    shapes = colour.plane_shapes((header.rows, header.columns))
    sizes = [rows * columns * colour.dtype().itemsize for rows, columns in shapes]
    if [memoryview(part).nbytes for part in parts[1:]] != sizes:
        raise InputError("The message's planes do not have the sizes that its header gives.")
    planes = (np.frombuffer(part, colour.dtype).reshape(shape) for part, shape in zip(parts[1:], shapes, strict=True))
    frame = Frame(tuple(np.require(plane, requirements=("A", "W")) for plane in planes), colour, header.time)
    if header.kelvin_per_count is None or with_scale is None:
        return frame
    if colour.model != "grey" or colour.bits != 16:
        raise InputError("The message has temperatures, but is not 16-bit grey.")
    return with_scale(frame, header.kelvin_per_count, header.kelvin_offset)
