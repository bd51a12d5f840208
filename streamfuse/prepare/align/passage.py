"""Pass gently from an infrared picture to the visible one that stands in for it outside its view."""

import numpy as np

from streamfuse_kernels import border

from ...context import Context
from ...frame import Shape
from .picture import Picture

_WIDTH = 0.3  # of the view's shorter side
_CELLS = 5  # across the passage


class Passage:
    """The two differ broadly in brightness, and a quick fade would draw the view's outline as if it were an edge.

    So that broad difference fades over a wide band, while detail and warm targets stay up to the border. The band
    lies inside the view where much is outside it, and moves out as that part thins, so a small shift costs nothing.
    """

    def __init__(self, context: Context, shape: Shape, side: float, lines: np.ndarray, gaps: np.ndarray) -> None:
        """`lines` give the distance inside each border of the view, and `gaps` how far the output reaches past it."""
        self._context, width = context, max(_WIDTH * side, 1.0)
        self._cell = int(np.clip(width / _CELLS, 1, min(shape)))
        self._knots = (shape[0] - 1) // self._cell + 2, (shape[1] - 1) // self._cell + 2
        rows, columns = np.indices(self._knots) * self._cell
        inside = np.dstack([columns, rows, np.ones(self._knots)]) @ lines.T
        shares = np.clip(1 + (inside - np.minimum(2 * gaps, width)) / width, 0, 1)
        self._share = (shares * shares * (3 - 2 * shares)).prod(axis=2).astype(np.float32)

    def meet(self, source: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Change the warped `source` in place, and give a copy of `first` that has the same broad brightness."""
        import cv2

        theirs, ours = (Picture(plane).level(self._cell).astype(np.float32) for plane in (source, first))
        cells = np.pad((theirs - ours) * np.float32(np.iinfo(first.dtype).max / 65535), (1, 2), "edge")
        weights = np.array([1, 3, 3, 1], np.float32) / 8  # smooths, and moves from the cells' centres to their corners
        difference = cv2.sepFilter2D(cells, -1, weights, weights, anchor=(1, 1))[: self._knots[0], : self._knots[1]]
        stand_in, run = self._context.pool.take(first.shape, first.dtype), self._context.workers.run
        run(border.add_smooth, len(first), first, difference * self._share, self._cell, stand_in)
        run(border.add_smooth, len(first), source, difference * (self._share - 1), self._cell, source)
        return stand_in
