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
    """

    use: ClassVar[str] = ""
    """What it is good for, in a line."""
    source: ClassVar[str] = ""
    """Where it is published."""
    live: ClassVar[bool] = False
    """Whether it keeps up with 1080p at 30 frames a second on one core. If not, a live run warns at the start."""
    fewest_sources: ClassVar[int] = 2
    Parameters: ClassVar[type[model.Parameters]] = model.Parameters
    """What `--set` reaches."""

    def __init__(self, parameters: Any, context: Context) -> None:
        self.parameters = parameters
        self.context = context

    @abstractmethod
    def fuse(self, frames: Sequence[Frame]) -> Frame:
        """Make one frame like the first from aligned frames that are all alike. Never write to it afterwards."""

    def winners(self) -> np.ndarray | None:
        """For the last frame, the index of the source that won at each place, at any resolution; None if unknown."""
        return None
