"""Stand in for a lost source, so that no method needs to know of the loss."""

from collections.abc import Sequence

from streamfuse_kernels import pixels

from ..context import Context
from ..frame import Frame
from ..media.convert import convert


def fade(frames: Sequence[Frame], context: Context) -> Sequence[Frame]:
    """Blend each fading source towards the one that is most there, which fused with itself stays itself."""
    presence = context.presence
    best = frames[presence.index(max(presence))]
    faded = []
    for frame, share in zip(frames, presence, strict=True):
        if share >= 1 or frame is best:
            faded.append(frame)
            continue
        planes = list(convert(best, frame.colour).planes)
        if share > 0:
            for index, own in enumerate(frame.planes):
                mixed = context.pool.take(own.shape, own.dtype)
                pixels.crossfade(own, planes[index], float(share), mixed, 0, len(mixed))
                planes[index] = mixed
        faded.append(frame.with_planes(planes))
    return faded
