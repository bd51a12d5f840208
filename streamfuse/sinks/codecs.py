"""Choose and check the codec for a container, and the pixel format for a codec."""

import io
import os
from dataclasses import dataclass, replace
from typing import Literal

import av

from ..errors import InputError
from ..frame import Colour, Shape
from ..media.av_frames import Layout, is_high_definition, planar_layout
from ..settings.job import EncodingSettings
from . import STILL_SUFFIXES
from .rate_control import quality_options

_FORMATS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".ts": "mpegts",
    ".flv": "flv",
    ".avi": "avi",
    ".nut": "nut",
}
_COMMON_ENCODERS = [
    "libx264",
    "libx265",
    "libsvtav1",
    "libvpx-vp9",
    "libvpx",
    "ffv1",
    "prores_ks",
    "mjpeg",
    "mpeg4",
    "mpeg2video",
]
# FFmpeg cannot list what these formats take, or lists too much.
_SUPPORTED_CODECS = {
    "mpegts": {"h264", "hevc", "mpeg2video", "mpeg4"},
    "rtsp": {"h264", "hevc", "mpeg4", "mjpeg", "vp8", "vp9"},
    "mov": {"h264", "hevc", "prores", "mjpeg", "mpeg4", "mpeg2video", "png", "qtrle", "ffv1", "dnxhd"},
}
_ARCHIVE_FORMATS = ("matroska", "nut")


@dataclass(frozen=True)
class Codec:
    """An encoder that fits a container."""

    format_name: str
    """FFmpeg's name of the container."""
    name: str
    options: dict[str, str]
    browser_compatible: bool
    """Whether to write 8-bit 4:2:0 in limited range, which is all that browsers play."""
    settings: EncodingSettings
    """What was asked for. Some options follow from it only once the frames' size is known."""


def container_of(path: str) -> str:
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in _FORMATS:
        known = ", ".join([*_FORMATS, *STILL_SUFFIXES])
        raise InputError(f"Cannot write {path}: the extension '{suffix}' is none of {known}.")
    return _FORMATS[suffix]


def choose_codec(format_name: str, settings: EncodingSettings) -> Codec:
    """The encoder that the settings name, or the container's default; an `InputError` lists those that would do."""
    asked = settings.codec or ("libvpx-vp9" if format_name == "webm" else "libx264")
    encoder = _encoder(asked)
    if encoder is None or not _fits(encoder, format_name):
        fitting = [name for name in _COMMON_ENCODERS if (other := _encoder(name)) and _fits(other, format_name)]
        fault = f"does not fit in {format_name}" if encoder else "is not a video encoder of this FFmpeg"
        raise InputError(f"The codec '{asked}' {fault}: choose from {', '.join(fitting)}.")
    family = encoder.canonical_name
    options = quality_options(encoder.name, settings)
    if format_name == "avi":
        options["bf"] = "0"  # AVI stores no presentation times, so reordered frames would lag behind the audio
    web_codec = family in ("h264", "vp8", "vp9") and encoder.name != "libx264rgb"
    return Codec(format_name, encoder.name, options, web_codec and format_name not in _ARCHIVE_FORMATS, settings)


def _encoder(name: str) -> av.Codec | None:
    try:
        encoder = av.Codec(name, "w")
    except ValueError:
        return None
    return encoder if encoder.type == "video" else None


def _fits(encoder: av.Codec, format_name: str) -> bool:
    if format_name in _SUPPORTED_CODECS:
        return encoder.canonical_name in _SUPPORTED_CODECS[format_name]
    with av.open(io.BytesIO(), "w", format=format_name) as container:
        return encoder.name in container.supported_codecs


def stored_colour(codec: Codec, colour: Colour, shape: Shape) -> tuple[Colour, str, str]:
    """How to store such frames with the least loss: their colour, its planar pixel format, and the encoder's format.

    The last two differ for an encoder that takes no planar format near enough, such as packed RGB or NV12.
    """
    offered = [each.name for each in av.Codec(codec.name, "w").video_formats or []] or ["yuv420p"]
    candidates = {name: planar for name in offered if (planar := _planar_equivalent(name))}
    if codec.name == "mjpeg":
        candidates = {name: planar for name, planar in candidates.items() if name.startswith("yuvj")}
    elif codec.name != "ffv1":
        # Few decoders take the grey or RGB forms of the lossy codecs.
        candidates = {name: planar for name, planar in candidates.items() if planar.startswith("yuv")} or candidates
    if codec.browser_compatible:
        candidates = {name: planar for name, planar in candidates.items() if planar == "yuv420p"} or candidates
    layouts = {name: layout for name, planar in candidates.items() if (layout := planar_layout(planar))}
    if not layouts:
        raise InputError(f"The codec '{codec.name}' takes no pixel format that streamfuse can give it.")
    must_divide = codec.name != "ffv1"
    name = min(layouts, key=lambda name: (_loss(layouts[name], colour, shape, must_divide), name != candidates[name]))
    layout = layouts[name]
    stored = replace(colour, **layout._asdict())
    if layout.model != "yuv" or name.startswith("yuvj"):
        stored = replace(stored, full_range=True)
    elif colour.model != "yuv" or codec.browser_compatible:
        stored = replace(stored, full_range=False)
    if layout.model == "yuv" and (colour.model != "yuv" or codec.name == "mjpeg"):
        is_hd = is_high_definition(*shape) and codec.name != "mjpeg"
        matrix: Literal["bt709", "bt601"] = "bt709" if is_hd else "bt601"
        stored = replace(stored, matrix=matrix)
    return stored, candidates[name], name


def _planar_equivalent(name: str) -> str | None:
    packed = {"nv12": "yuv420p", "p010le": "yuv420p10le", "rgb24": "gbrp", "bgr0": "gbrp", "rgb48be": "gbrp16le"}
    has_alpha = name.startswith(("yuva", "gbrap"))
    return packed.get(name) or (name if planar_layout(name) and not has_alpha else None)


def _loss(layout: Layout, colour: Colour, shape: Shape, must_divide: bool) -> tuple[int, ...]:
    """Orders pixel formats: first by what they lose of the frames, then by what they waste."""
    has_chroma = colour.model != "grey"
    coarser = sum(stored > own for stored, own in zip(layout.subsampling, colour.subsampling, strict=True))
    return (
        has_chroma and layout.model == "grey",
        must_divide and any(side % step for side, step in zip(shape, layout.subsampling, strict=True)),
        max(colour.bits - layout.bits, 0),
        coarser if has_chroma else 0,
        layout.model != colour.model,
        layout.bits,
        -layout.subsampling[0] * layout.subsampling[1],
    )
