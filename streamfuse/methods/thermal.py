"""Visible plus infrared in real time: the visible picture by day, and the infrared one where that is blind."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from streamfuse_kernels.pyramid import layout
from streamfuse_kernels.visible_infrared import fuse as kernel
from streamfuse_kernels.visible_infrared.blend import INFRARED_GAIN, gains_of
from streamfuse_kernels.visible_infrared.look import Look, Tuning, colour_fading
from streamfuse_kernels.visible_infrared.tiles import COVERAGE, MARGIN, Grid

from ..context import Context
from ..frame import Frame, Shape
from ..settings import model
from ..util.workers import FixedSignature
from .pyramid import PairwiseMethod, Steadiness

_FEATHER = 2.0  # tiles
_SLACK = 1.0  # source pixels by which the output may reach past the source's edge unnoticed


def _coverage(grid: Grid, output: Shape, source: Shape, homography: np.ndarray) -> np.ndarray:
    """How far a source sees each tile, from 0 to 1. Its edges that cross the output are feathered inwards."""
    rows, columns = source
    edges = np.array([[1, 0, 0.5], [-1, 0, columns - 0.5], [0, 1, 0.5], [0, -1, rows - 0.5]]) @ homography
    corners = np.array([[x, y, 1] for x in (0, output[1] - 1) for y in (0, output[0] - 1)])
    edges = edges[(corners @ edges.T / (corners @ homography[2])[:, None]).min(0) < -_SLACK]
    side = grid.side * layout.CELL
    y, x = (np.indices((grid.rows, grid.columns)) + 0.5) * side
    inside = np.dstack([x, y, np.ones_like(x)]) @ edges.T * np.sign(homography[2] @ corners.mean(0))
    distances = inside / (np.hypot(edges[:, 0], edges[:, 1]) * side + 1e-12)
    return (distances / _FEATHER).clip(0, 1).prod(2)


class Thermal(PairwiseMethod):
    use = "Visible plus infrared: daylight kept, and what darkness, smoke or glare hides added."
    source = "Local gains, with warm objects from the top-hat transform (Meyer, 1979)."

    class Parameters(model.Parameters):
        warmth: float = Field(1.0, ge=0, le=2, description="How strongly warm targets are brought out.")
        balance: float = Field(0.5, ge=0, le=1, description="The infrared share of the overall brightness at night.")
        steadiness: Steadiness = 4

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        # Visible levels that stood in for infrared ones would be taken for heat, and would outline the view.
        context.fill_outside = context.settings.mode != "thermal"
        self._homographies: dict[int, np.ndarray] = {}

    def start(self, frames: Sequence[Frame]) -> None:
        shape = frames[0].shape
        pixel = frames[0].planes[0].dtype
        threads = self.context.workers.threads
        look = Look(float(self.parameters.warmth), float(self.parameters.balance), Tuning())
        self._rule = kernel.Rule(*frames[0].colour.levels, self.parameters.steadiness, look)
        self._states = [kernel.new_state(shape, pixel, self._rule, threads) for _ in frames[1:]]
        self._scratch = layout.new_scratch(threads, 2, shape, pixel)
        self._fuse = FixedSignature(kernel.fuse)
        self._schedule = layout.schedule(kernel.phases(self._states[0]))

    def fuse_pair(self, index: int, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
        state = self._states[index]
        homography = self.context.homographies.get(index + 1)
        shape = self.context.shapes.get(index + 1)
        if homography is not None and shape and homography is not self._homographies.get(index):
            self._homographies[index] = homography
            state.tiles[COVERAGE, :, MARGIN:][:, : state.grid.columns] = _coverage(
                state.grid, out.shape, shape, homography
            )
        # The scene's statistics would lag behind a source that is fading in.
        presence = self.context.presence
        fading = bool(presence) and min(presence[0], presence[index + 1]) < 1
        arguments = self._rule, fading, state, self._scratch, *self._schedule, np.zeros(2, np.int64)
        self.context.workers.share(self._fuse.call, first, second, out, *arguments)
        faded = colour_fading(state.scene.statistics, self._rule.look) * (presence[index + 1] if presence else 1)
        self.context.colour_fading = max(faded, self.context.colour_fading) if index else faded

    def weights(self) -> list[np.ndarray]:
        return [abs(gains_of(state.gains, INFRARED_GAIN, state.levels[0, 1])) for state in self._states]
