"""Make decoded video upright, in proportion and free of combing."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
from av.filter import Graph
from av.sidedata.sidedata import SideDataContainer

from ..convert import convert
from ..frame import Frame
from ..limits import check_size
from .planes import from_av

_SMALLEST = 8  # bwdif refuses smaller frames


class Deinterlacer:
    """Takes the combing out of frames that are marked as interlaced; a stream without any passes untouched."""

    def __init__(self, time_base: Fraction) -> None:
        self._time_base = time_base
        self._graph: Graph | None = None
        self._layout: tuple[object, ...] = ()
        self._waiting: list[tuple[int | None, int | None]] = []
        self._count = 0

    def push(self, decoded: av.VideoFrame) -> Iterator[av.VideoFrame]:
        """The frames that are ready, with the times that they came with. Interlaced ones come out two frames late."""
        layout = decoded.width, decoded.height, decoded.format.name
        if layout != self._layout:
            yield from self.flush()
            self._layout = layout
        if self._graph is None and not (decoded.interlaced_frame and min(decoded.width, decoded.height) >= _SMALLEST):
            yield decoded
            return
        self._graph = self._graph or self._build(decoded)
        self._waiting.append((decoded.pts, decoded.dts))
        decoded.pts, self._count = self._count, self._count + 1
        self._graph.push(decoded)
        yield from self._ready(self._graph)

    def flush(self) -> Iterator[av.VideoFrame]:
        if graph := self._graph:
            self._graph = None
            graph.push(None)
            yield from self._ready(graph)
            self._waiting.clear()

    def _build(self, first: av.VideoFrame) -> Graph:
        graph = Graph()
        graph.link_nodes(
            graph.add_buffer(width=first.width, height=first.height, format=first.format, time_base=self._time_base),
            # Cameras often mark whole frames as interlaced; idet clears the mark on those, so they keep their detail.
            graph.add("idet"),
            graph.add("bwdif", "mode=send_frame:deint=interlaced"),
            graph.add("buffersink"),
        ).configure()
        return graph

    def _ready(self, graph: Graph) -> Iterator[av.VideoFrame]:
        while True:
            try:
                frame = graph.pull()
            except (av.BlockingIOError, av.EOFError):
                return
            assert isinstance(frame, av.VideoFrame)
            frame.pts, frame.dts = self._waiting.pop(0)
            frame.time_base = self._time_base
            yield frame


def upright(decoded: av.VideoFrame, time: float, pixel_aspect: Fraction | None = None) -> Frame:
    """Our frame of a decoded one, with square pixels, and turned and mirrored as its metadata asks."""
    frame = from_av(decoded, time)
    if pixel_aspect and abs(pixel_aspect - 1) * decoded.width >= 1:
        shape = decoded.height, max(2, 2 * round(decoded.width * pixel_aspect / 2))
        check_size(*shape, "A frame with square pixels")
        frame = convert(frame, shape=shape)
    return _oriented(frame, _display_matrix(decoded))


def _display_matrix(decoded: av.VideoFrame) -> tuple[int, int, int, int]:
    # Not `decoded.side_data`: the frame would keep it in a reference cycle, and its pixels until the collector runs.
    stored = SideDataContainer(decoded).get("DISPLAYMATRIX")  # type: ignore[call-arg]
    if stored is None:
        return 1, 0, 0, 1
    a, b, _, c, d = np.frombuffer(stored, np.int32)[:5].tolist()
    return a, b, c, d


def _oriented(frame: Frame, matrix: tuple[int, int, int, int]) -> Frame:
    """Apply a display matrix (a, b, c, d), which shows the pixel (x, y) at (a x + c y, b x + d y)."""
    a, b, c, d = matrix
    transposed = abs(b) > abs(a)
    across, down = (c, b) if transposed else (a, d)
    if not transposed and across >= 0 and down >= 0:
        return frame
    colour = frame.colour
    if transposed:
        colour = replace(colour, subsampling=colour.subsampling[::-1])
    planes = (plane.T if transposed else plane for plane in frame.planes)
    steps = slice(None, None, -1 if down < 0 else 1), slice(None, None, -1 if across < 0 else 1)
    return frame.with_planes((plane[steps].copy() for plane in planes), colour)
