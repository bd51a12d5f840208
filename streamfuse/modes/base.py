"""What a mode decides, and the exposure mode, which keeps every default."""

from collections.abc import Callable, Sequence

from ..context import Context
from ..frame import Frame
from ..media.convert import convert

Step = Callable[[Sequence[Frame]], Sequence[Frame]]
"""One step of fusion: takes a frame of each source, and gives the frames for the next step."""
Fuse = Callable[[Sequence[Frame]], Frame]


class Mode:
    """Declares its steps once, when a stream starts.

    By default every source takes the first one's colour description, and the method fuses all planes.
    `mixed_colours` is False if all sources are known to have one colour description already.
    """

    def __init__(self, context: Context) -> None:
        self.context = context

    def conform_steps(self, mixed_colours: bool) -> list[Step]:
        """Before registration: bring the sources, each still of its own size, to a common depth and range."""
        return [_convert_to_first] if mixed_colours else []

    def match_steps(self, mixed_colours: bool) -> list[Step]:
        """After registration: make the sources comparable."""
        return []

    def colour_rule(self, fuse: Fuse) -> Fuse:
        """Wrap the method's `fuse`, to choose what it sees and to colour its result."""
        return fuse


def _convert_to_first(frames: Sequence[Frame]) -> Sequence[Frame]:
    return [convert(frame, frames[0].colour) for frame in frames]


class ExposureMode(Mode):
    """The method sees every plane, and exposures are left unmatched: their difference is the point."""
