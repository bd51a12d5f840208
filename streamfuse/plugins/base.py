"""What a stage before or after fusion is, ours or a plug-in's."""

from collections.abc import Sequence
from typing import Any, ClassVar

from ..context import Context
from ..frame import Frame
from ..settings import model


class Stage:
    """Changes or watches one stream. Override `before`, `after` or both; keep each frame's size and colour."""

    Parameters: ClassVar[type[model.Parameters]] = model.Parameters

    def __init__(self, parameters: Any, context: Context) -> None:
        self.parameters = parameters
        self.context = context

    def before(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """Take the aligned and matched sources; give what is fused."""
        return frames

    def after(self, fused: Frame, frames: Sequence[Frame]) -> Frame:
        """Take the fused frame and the sources that it was made from; give what goes out."""
        return fused

    def close(self) -> None:
        """The stream has ended or starts afresh: release threads and files."""
