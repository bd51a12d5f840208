"""What a mode decides, and the exposure mode, which keeps every default."""

from collections.abc import Callable, Sequence

from ..context import Context
from ..frame import Frame
from ..media.convert import convert

Fuse = Callable[[Sequence[Frame]], Frame]


class Mode:
    """By default every source takes the first one's colour description, and the method fuses all planes."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def conform(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """Before alignment: bring the sources, each still of its own size, to a common depth and range."""
        return [convert(frame, frames[0].colour) for frame in frames]

    def match(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """After alignment: make the sources comparable."""
        return frames

    def fuse(self, fuse: Fuse, frames: Sequence[Frame]) -> Frame:
        """The colour rule: choose what the method sees, and colour its result."""
        return fuse(frames)


class ExposureMode(Mode):
    """The method sees every plane, and exposures are left unmatched: their difference is the point."""
