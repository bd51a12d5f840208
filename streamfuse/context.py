"""What the methods and stages of one stream share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .frame import BufferPool, Shape
from .settings.fusion import FusionSettings
from .util.workers import Workers


def _unmoved(source: int, plane: np.ndarray) -> np.ndarray:
    return plane


@dataclass(kw_only=True)
class Context:
    """Given to every method and stage when a stream starts."""

    settings: FusionSettings = field(default_factory=FusionSettings)
    workers: Workers = field(default_factory=Workers)
    pool: BufferPool = field(default_factory=BufferPool)
    """Where output planes come from."""
    live: bool = False
    """True if frames cannot wait: slow work belongs on another thread. Otherwise results must repeat exactly."""
    presence: tuple[float, ...] = ()
    """For the frames at hand, each source's share, from 0 (lost: its frame means nothing) to 1."""
    shapes: dict[int, Shape] = field(default_factory=dict)
    """By its index, the own size of each source that has shown a picture."""
    status: dict[str, Any] = field(default_factory=dict)
    """JSON values for the daemon's status, under the name of the stage that sets them."""
    place: Callable[[int, np.ndarray], np.ndarray] = _unmoved
    """Takes a source's index and a uint8 plane of that source's size; gives the plane where the output shows it."""
    placement: int = 0
    """Rises whenever `place` starts to give another result."""
    confidence: dict[int, np.ndarray] = field(default_factory=dict)
    """By source index, for the frames at hand: a uint8 plane of any size that spans the output, 255 where the
    registered source shows the same spot as the first and 0 where it does not. A source without one is trusted."""
    usable: dict[int, float] = field(default_factory=dict)
    """By source index, the share of the output, from 0 to 1, in which registration trusts that source, if known."""
    stack_picture: int = 0
    """In a focus stack that is fused one picture at a time, the number of the picture at hand, from 1; otherwise 0."""
