"""Fuse brightness alone, and keep a frame's colour."""

from collections.abc import Callable, Sequence

from streamfuse_kernels import pixels

from ..context import Context
from ..frame import Frame
from .convert import luma

Fuse = Callable[[Sequence[Frame]], Frame]


def greys(frames: Sequence[Frame]) -> list[Frame]:
    """Each frame's luma, in its own depth and range."""
    return [
        frame if frame.colour.model == "grey" else frame.with_planes([luma(frame)], frame.colour.grey())
        for frame in frames
    ]


def in_first_colours(fuse: Fuse, frames: Sequence[Frame], context: Context) -> Frame:
    """Have `fuse` fuse the lumas, and give the result the first frame's colour."""
    lumas = greys(frames)
    return relit(frames[0], lumas[0], fuse(lumas), context)


def relit(first: Frame, grey: Frame, fused: Frame, context: Context) -> Frame:
    """`first` with its luma, `grey`, replaced by `fused`. Chroma planes are shared."""
    if first.colour.model == "grey":
        return fused
    if first.colour.model == "yuv":
        return first.with_planes([fused.planes[0], *first.planes[1:]])
    planes = [context.pool.take(plane.shape, plane.dtype) for plane in first.planes]
    for plane, out in zip(first.planes, planes, strict=True):
        context.workers.run(pixels.relight, len(out), plane, grey.planes[0], fused.planes[0], out)
    return first.with_planes(planes)
