"""What a fusion method is, ours or a plug-in's."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..context import Context
from ..frame import Frame
from ..settings import model


class Method(ABC):
    """Fuses one stream, frame after frame. A still is a stream of one frame.

    The number, size and colour description of the frames never change during a method's life.

    Parameters
    ----------
    parameters : Parameters
        A checked instance of the class's own `Parameters`, kept as `self.parameters`.
    context : Context
        What the stream's methods and stages share, kept as `self.context`.

    Examples
    --------
    >>> import numpy as np
    >>> import streamfuse
    >>> class Darkest(streamfuse.Method):
    ...     def fuse(self, frames):
    ...         planes = zip(*(frame.planes for frame in frames))
    ...         return frames[0].with_planes(np.minimum.reduce(alike) for alike in planes)
    >>> grey = streamfuse.Colour(model="grey")
    >>> frames = [streamfuse.Frame((np.full((1, 2), level, np.uint8),), grey) for level in (90, 40)]
    >>> Darkest(Darkest.Parameters(), streamfuse.Context()).fuse(frames).planes[0].tolist()
    [[40, 40]]
    """

    use: ClassVar[str] = ""
    """What it is good for, in a line."""
    source: ClassVar[str] = ""
    """Where it is published."""
    live: ClassVar[bool] = False
    """Whether it keeps up with 1080p at 30 frames a second on one core. If not, a live run warns at the start."""
    fewest_sources: ClassVar[int] = 2
    """1 for a method that fuses one source over time."""
    Parameters: ClassVar[type[model.Parameters]] = model.Parameters
    """What `--set` reaches."""

    def __init__(self, parameters: Any, context: Context) -> None:
        self.parameters = parameters
        self.context = context

    @abstractmethod
    def fuse(self, frames: Sequence[Frame]) -> Frame:
        """Fuse one frame of each source.

        Parameters
        ----------
        frames : sequence of Frame
            The registered sources in their order, all of one size and colour description.

        Returns
        -------
        fused : Frame
            With planes of the first frame's shapes and type. Never write to it afterwards.
        """

    def winners(self) -> np.ndarray | None:
        """For the last frame, the index of the source that won at each place, at any resolution; None if unknown."""
        return None
