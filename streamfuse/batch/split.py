"""Fuse a long recording in parts, and join them without encoding again.

A part's packets wait in a file of our own, which unlike a container keeps their timestamps exactly.
"""

import io
import json
import logging
import struct
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from math import ceil, inf
from typing import BinaryIO, NamedTuple

import av
import numpy as np

from ..errors import InputError, RunError
from ..frame import Colour, Frame, Shape
from ..pipeline.fusion import Fusion, chosen_method
from ..pipeline.offline.plan import JobPlan
from ..pipeline.offline.runner import paired_sets, time_of
from ..pipeline.offline.thread_group import ThreadGroup
from ..sinks.encoder import Encoder
from ..sinks.file import staged
from ..sinks.video import VideoFile

_PACKET = struct.Struct("<qqq?I")

log = logging.getLogger(__name__)

# The longer of the two lets the state through time settle.
_LEAD_IN_SECONDS = 4.0
_LEAD_IN_FRAMES = 100
_OPENING_FRAMES = 10  # the recording's start sets the size and the alignment, so every part sees it
_MAX_PARTS = 1000


class Header(NamedTuple):
    """What the encoder was opened for, and what it made of that."""

    shape: Shape
    colour: Colour
    extradata: bytes


def write_header(file: BinaryIO, header: Header) -> None:
    file.write(json.dumps([header.shape, asdict(header.colour), header.extradata.hex()]).encode() + b"\n")


def read_header(file: BinaryIO) -> Header | None:
    """None for a part without frames."""
    if not (line := file.readline()):
        return None
    (rows, columns), colour, extradata = json.loads(line)
    colour["subsampling"] = tuple(colour["subsampling"])
    return Header((rows, columns), Colour(**colour), bytes.fromhex(extradata))


def write_packets(file: BinaryIO, packets: Iterable[av.Packet]) -> None:
    for packet in packets:
        dts = packet.pts if packet.dts is None else packet.dts
        file.write(_PACKET.pack(packet.pts, dts, packet.duration, packet.is_keyframe, packet.size))
        file.write(bytes(packet))


def read_packets(file: BinaryIO) -> Iterator[av.Packet]:
    while fields := file.read(_PACKET.size):
        pts, dts, duration, key, size = _PACKET.unpack(fields)
        packet = av.Packet(size)
        packet.update(file.read(size))
        packet.pts = pts
        packet.dts = dts
        packet.duration = duration
        packet.is_keyframe = key
        yield packet


def cut_times(plan: JobPlan, seconds: float) -> list[float]:
    """Where the second and later parts start; nowhere if the job is short or cannot be split."""
    length = plan.expected_seconds
    rate = plan.leader.rate
    if plan.stacked or plan.only_stills or not length or length <= seconds:
        return []
    one_video = len(plan.sinks) == 1 and isinstance(plan.sinks[0], VideoFile) and not plan.job.depth_map
    if not one_video or chosen_method(plan.job)[0].fewest_sources == 1:
        log.warning("It is not split: that takes one video as the output, and a method without a long memory.")
        return []
    parts = min(ceil(length / seconds), _MAX_PARTS)
    # Half-way between two frames, where rounding cannot put a frame in both parts or in neither.
    return sorted({float((round(length * rate * index / parts) + 0.5) / rate) for index in range(1, parts)})


def fuse_part(plan: JobPlan, start: float, end: float | None, path: str) -> None:
    with staged(path) as temporary, open(temporary, "wb") as file, closing(Fusion(plan.job)) as fusion:
        lead_in = start - max(_LEAD_IN_SECONDS, float(_LEAD_IN_FRAMES / plan.leader.rate))
        opening = float((_OPENING_FRAMES - 0.5) / plan.leader.rate)
        if lead_in > opening:
            with ThreadGroup() as group:
                for frames in paired_sets(plan, group, end=opening):
                    fusion.push(frames)
        with ThreadGroup() as group:
            writer = _PartWriter(plan, file)
            send = group.consume("write a part", writer.write, writer.finish)
            for frames in paired_sets(plan, group, lead_in if lead_in > opening else 0.0, end or inf):
                fused = fusion.push(frames)
                if time_of(frames) >= start:
                    send(fused)
            group.drain()


class _PartWriter:
    def __init__(self, plan: JobPlan, file: BinaryIO) -> None:
        self._sink = _video_sink(plan)
        self._file = file
        self._encoder: Encoder | None = None

    def write(self, frame: Frame) -> None:
        if self._encoder is None:
            # The kind of container decides where an encoder puts its parameter sets. Nothing is written to this one.
            container = av.open(io.BytesIO(), "w", format=self._sink.codec.format_name)
            self._encoder = Encoder(container, self._sink.codec, frame, self._sink.leader.rate)
            write_header(self._file, Header(frame.shape, frame.colour, _extradata(self._encoder)))
        write_packets(self._file, self._encoder.encode(frame, frame.time))

    def finish(self) -> None:
        if self._encoder:
            write_packets(self._file, self._encoder.flush())


def join_parts(plan: JobPlan, paths: list[str]) -> int:
    """Write the job's output, with its audio. Gives the number of frames."""
    sink = _video_sink(plan)
    frames = 0
    last_dts = -inf
    try:
        for packet in _joined(sink, paths):
            assert packet.pts is not None
            assert packet.dts is not None
            assert packet.time_base
            # An encoder dates its first packets early, which at uneven rates may be before the last part's end.
            packet.dts = last_dts = int(max(packet.dts, last_dts + 1))
            sink.write_packets([packet], float(packet.pts * packet.time_base))
            frames += 1
        if not frames:
            raise InputError("The sources have no time in common: check the offsets.")
        sink.finish()
        sink.publish()
    finally:
        sink.discard()
    return frames


def _joined(sink: VideoFile, paths: list[str]) -> Iterator[av.Packet]:
    """An encoder that is opened as the parts' were, and never fed, describes the stream."""
    encoder = None
    for path in paths:
        with open(path, "rb") as file:
            if not (header := read_header(file)):
                continue
            if encoder is None:
                planes = (np.zeros(shape, header.colour.dtype) for shape in header.colour.plane_shapes(header.shape))
                model = Frame(tuple(planes), header.colour)
                encoder = Encoder(sink.open_container(), sink.codec, model, sink.leader.rate)
                sink.add_audio()
            if header.extradata != _extradata(encoder):
                raise RunError("The parts cannot be joined: give every worker the same version of PyAV.")
            for packet in read_packets(file):
                packet.stream = encoder.stream
                packet.time_base = encoder.time_base
                yield packet


def _video_sink(plan: JobPlan) -> VideoFile:
    [sink] = plan.sinks
    assert isinstance(sink, VideoFile)
    return sink


def _extradata(encoder: Encoder) -> bytes:
    return bytes(encoder.stream.codec_context.extradata or b"")
