"""Turn PyAV's frames into ours and back, sharing pixels where the layout allows."""

from contextlib import suppress

import av
import numpy as np
from av.video.plane import VideoPlane

from ..frame import Colour, Frame
from ..limits import check_size
from ..pool import Pool
from .pixel_formats import FULL_RANGE, LIMITED_RANGE, MATRIX_CODES, matrix_of, nearest_planar, planar_layout

_SIMD_BYTES = 32
_pool = Pool()


def from_av(decoded: av.VideoFrame, time: float) -> Frame:
    """The frame as it is stored; `Upright` also turns and stretches it."""
    check_size(decoded.height, decoded.width, "A frame")
    stored, tag = decoded.format.name, decoded.color_range
    matrix = matrix_of(decoded.colorspace, decoded.height, decoded.width)
    primaries, transfer = int(decoded.color_primaries), int(decoded.color_trc)
    if (planar := nearest_planar(stored)) != stored:
        decoded = decoded.reformat(format=planar)
    layout = planar_layout(planar)
    assert layout is not None
    if layout.model == "yuv":
        full_range = tag == FULL_RANGE or stored.startswith("yuvj")
    else:
        # FFmpeg writes grey and RGB at full range whatever tag the file ends up with.
        full_range, matrix = True, "bt601"
    colour = Colour(**layout._asdict(), full_range=full_range, matrix=matrix, primaries=primaries, transfer=transfer)
    planes = [_adopt(_view(plane, colour), colour) for plane in decoded.planes[: 1 if layout.model == "grey" else 3]]
    return Frame(tuple(planes[2:] + planes[:2] if layout.model == "rgb" else planes), colour, time)


def to_av(frame: Frame, pixel_format: str, *, share: bool = False) -> av.VideoFrame:
    """A tagged PyAV frame in `pixel_format`, a planar format that has the frame's layout.

    With `share` it may use the frame's own memory, which is safe only if no codec thread of FFmpeg keeps it.
    """
    colour = frame.colour
    planes = frame.planes[1:] + frame.planes[:1] if colour.model == "rgb" else frame.planes
    made = None
    if share and colour.bits == 8 and all(plane.shape[1] % _SIMD_BYTES == 0 for plane in planes):
        with suppress(NotImplementedError, ValueError, TypeError):  # early PyAV takes only NV12 this way
            made = av.VideoFrame.from_dlpack(planes, pixel_format)
    if made is None:
        made = av.VideoFrame(frame.shape[1], frame.shape[0], pixel_format)
        for plane, target in zip(planes, made.planes, strict=True):
            _store(plane, _view(target, colour), colour)
    tag(made, colour)
    return made


def tag(target: "av.VideoFrame | av.VideoCodecContext", colour: Colour) -> None:
    """Say on a frame or an encoder what the numbers mean."""
    target.colorspace = {"rgb": 0, "grey": MATRIX_CODES["unknown"]}.get(colour.model, MATRIX_CODES[colour.matrix])
    target.color_range = FULL_RANGE if colour.full_range else LIMITED_RANGE
    target.color_primaries, target.color_trc = colour.primaries, colour.transfer


def _view(plane: VideoPlane, colour: Colour) -> np.ndarray:
    samples = plane.height * abs(plane.line_size) // colour.dtype().itemsize
    rows = np.frombuffer(plane, colour.dtype, samples)  # type: ignore[call-overload]
    return rows.reshape(plane.height, -1)[:: 1 if plane.line_size > 0 else -1, : plane.width]


def _adopt(plane: np.ndarray, colour: Colour) -> np.ndarray:
    """The plane without row padding, its bits at the top."""
    shift = -colour.bits % 8
    if not shift and plane.flags.c_contiguous and plane.flags.writeable:
        return plane
    own = _pool.take(plane.shape, plane.dtype)
    if shift:
        np.left_shift(plane, shift, out=own)
    else:
        own[...] = plane
    return own


def _store(plane: np.ndarray, target: np.ndarray, colour: Colour) -> None:
    if shift := -colour.bits % 8:
        half = 1 << (shift - 1)
        np.minimum(plane, colour.peak - half, out=target)
        target += half
        target >>= shift
    else:
        target[...] = plane
