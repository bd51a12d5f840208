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
