"""What the methods and stages of one stream share."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .frame import BufferPool, Shape
from .settings.fusion import FusionSettings
from .util.meter import OptionalWork
from .util.workers import Workers

if TYPE_CHECKING:
    from .preprocess.exposure_match import ExposureMatcher
    from .thermal.radiometry import Thermogram


def _unmoved(source: int, plane: np.ndarray) -> np.ndarray:
    return plane


@dataclass(kw_only=True)
class Context:
    """Given to every method and stage when a stream starts. Make one yourself only to test a plug-in.

    Parameters
    ----------
    settings : FusionSettings, optional
        The stream's settings, with the names of the keywords of `fuse`.
    workers : Workers, optional
        `workers.run(kernel, rows, *arguments)` calls `kernel(*arguments, start, stop)` for bands of rows in parallel.
    pool : BufferPool, optional
        `pool.take(shape, dtype)` gives an array for an output plane, with arbitrary content.
    live : bool, default False
        True if frames cannot wait: slow work belongs on another thread. Otherwise results must repeat exactly.
    still : bool, default False
        True if the stream is one set of still pictures, so that there is time for a better result.
    presence : tuple of float
        For the frames at hand, each source's share, from 0 (lost: its frame means nothing) to 1.
    out_of_step : bool, default False
        True if the frames at hand show different moments, because a live source was late. Estimate nothing from them.
    shapes : dict of int to (rows, columns)
        By its index, the own size of each source that has shown a picture.
    status : dict
        JSON values for the daemon's status, under the name of the stage that sets them.
    place : callable
        Takes a source's index and a uint8 plane of that source's size; gives the plane where the output shows it.
    placement : int
        Rises whenever `place` starts to give another result.
    priors : dict of int to ndarray
        By source index, the 3x3 homography from the first source that the source's own file gives. Registration starts
        from it, and keeps it where it finds no better one.
    homographies : dict of int to ndarray
        By source index, the homography in use, which takes (column, row, 1) in the output to that source.
    fill_outside : bool, default True
        Whether the first source stands in outside another's view. A method that masks that part itself clears it when
        it starts, and gets the source's edge repeated there.
    optional : defaultdict of str to OptionalWork
        By the name that the status shows, work that an overloaded live stream may shed. With `work = optional[name]`,
        do it inside `with work:`, which measures its cost, and leave it out while `work.shed` is true.
    thermograms : dict of int to Thermogram
        By source index, for the frames at hand in thermal mode: the temperatures of each source that has any.
    stack_picture : int
        In a focus stack that is fused one picture at a time, the number of the picture at hand, from 1; otherwise 0.

    Examples
    --------
    >>> from streamfuse import Context
    >>> context = Context(presence=(1.0, 1.0))
    >>> context.settings.mode, context.live
    ('focus', False)
    >>> context.pool.take((480, 640), "uint8").shape
    (480, 640)
    """

    settings: FusionSettings = field(default_factory=FusionSettings)
    workers: Workers = field(default_factory=Workers)
    pool: BufferPool = field(default_factory=BufferPool)
    live: bool = False
    still: bool = False
    presence: tuple[float, ...] = ()
    shapes: dict[int, Shape] = field(default_factory=dict)
    status: dict[str, Any] = field(default_factory=dict)
    place: Callable[[int, np.ndarray], np.ndarray] = _unmoved
    placement: int = 0
    priors: dict[int, np.ndarray] = field(default_factory=dict)
    homographies: dict[int, np.ndarray] = field(default_factory=dict)
    fill_outside: bool = True
    optional: defaultdict[str, OptionalWork] = field(default_factory=lambda: defaultdict(OptionalWork))
    thermograms: "dict[int, Thermogram]" = field(default_factory=dict)
    stack_picture: int = 0
    deferred: "dict[int, ExposureMatcher] | None" = None
    """By source index, the exposure matching that is left to the built-in focus method. For any other it is None."""
    out_of_step: bool = False
    blended: np.ndarray | None = None
    """If dense registration has already fused the pair at hand for that method: the second source's weight, by cell."""
    colour_fading: float = 0.0
    """The share of its weak colour that thermal mode takes from the first source. The built-in method sets it."""
