"""The frames of one moment, as the metrics see them."""

from collections.abc import Sequence
from functools import cached_property

import cv2
import numpy as np

from ..convert import convert, to_array
from ..frame import Frame
from .structure import piella


class Sample:
    """A fused frame with its sources, which are stretched to its size, and perhaps a reference of its size."""

    def __init__(self, fused: Frame, sources: Sequence[Frame], reference: Frame | None = None) -> None:
        self._frames = fused, reference
        self.fused = grey(fused)
        self.sources = [grey(convert(source, shape=fused.shape)) for source in sources]
        self.has_reference = reference is not None
        self._piella: tuple[float, float] | None = None

    @cached_property
    def reference(self) -> np.ndarray:
        assert self._frames[1]
        return grey(self._frames[1])

    @cached_property
    def channels(self) -> tuple[np.ndarray, np.ndarray]:
        """The fused picture and the reference: in RGB if both have colour, otherwise grey."""
        fused, reference = self._frames
        if reference is None or "grey" in (fused.colour.model, reference.colour.model):
            return self.fused, self.reference
        return _to_255(to_array(fused)), _to_255(to_array(reference))

    @property
    def piella(self) -> tuple[float, float]:
        """Q and QW, which three metrics need and one pass gives."""
        # Python 3.11's cached_property has one lock for all samples, which would make the threads take turns.
        self._piella = self._piella or piella(self.fused, self.sources)
        return self._piella


def grey(frame: Frame) -> np.ndarray:
    """Full-range BT.601 luma from 0 to 255: uint8, or float32 with the fractions of a deeper frame."""
    if frame.colour.model == "yuv" and frame.colour.matrix in ("bt601", "unknown"):
        frame = frame.with_planes(frame.planes[:1], frame.colour.grey())
    picture = to_array(frame)
    return _to_255(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) if picture.ndim == 3 else picture)


def _to_255(picture: np.ndarray) -> np.ndarray:
    return picture if picture.dtype == np.uint8 else picture / np.float32(257)
