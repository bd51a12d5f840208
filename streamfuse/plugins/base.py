"""What a stage before or after fusion is, ours or a plug-in's."""

from collections.abc import Sequence
from typing import Any, ClassVar

from ..context import Context
from ..frame import Frame
from ..settings import model


class Stage:
    """Changes or watches one stream. Override `before`, `after` or both; keep each frame's size and colour.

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
    >>> class Mirror(streamfuse.Stage):
    ...     def after(self, fused, frames):
    ...         return fused.with_planes(plane[:, ::-1].copy() for plane in fused.planes)
    >>> frame = streamfuse.Frame((np.array([[1, 2, 3]], np.uint8),), streamfuse.Colour(model="grey"))
    >>> Mirror(Mirror.Parameters(), streamfuse.Context()).after(frame, [frame]).planes[0].tolist()
    [[3, 2, 1]]
    """

    Parameters: ClassVar[type[model.Parameters]] = model.Parameters
    """What the stage's entry in the `plugins` setting reaches."""

    def __init__(self, parameters: Any, context: Context) -> None:
        self.parameters = parameters
        self.context = context

    def before(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """Change or watch the sources before they are fused.

        Parameters
        ----------
        frames : sequence of Frame
            The registered and preprocessed sources, in their order.

        Returns
        -------
        frames : sequence of Frame
            As many frames, each with the shapes and type of the one that it replaces.
        """
        return frames

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        """Change or watch the result before it goes to the outputs.

        Parameters
        ----------
        fused : Frame
            The result of the method, and of any earlier stage.
        frames : sequence of Frame
            The sources that it was made from.

        Returns
        -------
        fused : Frame
            With the shapes and type of the one that it replaces.
        """
        return fused

    def close(self) -> None:
        """The stream has ended or starts afresh: release threads and files."""
