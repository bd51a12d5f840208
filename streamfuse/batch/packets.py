"""The file in which a piece's encoded frames wait to be joined. Unlike a container, it keeps their times exactly."""

import json
import struct
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import BinaryIO, NamedTuple

import av

from ..frame import Colour, Shape

_PACKET = struct.Struct("<qqq?I")


class Header(NamedTuple):
    """What the encoder was opened for, and what it made of that."""

    shape: Shape
    colour: Colour
    extradata: bytes


def write_header(file: BinaryIO, header: Header) -> None:
    file.write(json.dumps([header.shape, asdict(header.colour), header.extradata.hex()]).encode() + b"\n")


def read_header(file: BinaryIO) -> Header | None:
    """None for a piece without frames."""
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
        packet.pts, packet.dts, packet.duration, packet.is_keyframe = pts, dts, duration, key
        yield packet
