"""Bracketed exposures in real time: each part of the picture from the sources that show it well."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from streamfuse_kernels import exposure_fusion, pyramid, pyramid_foot

from ..context import Context
from ..convert import luma, resize
from ..frame import Frame
from ..settings import model
from .base import Method

_TOP_SIDE = 2
_SMALL = 20_000  # cells: a level with fewer is not worth another thread


class Exposure(Method):
    use = "Bracketed exposures: shadows and highlights in one picture."
    source = "After Mertens, Kautz and Van Reeth, Exposure Fusion, 2007."
    live = True

    class Parameters(model.Parameters):
        brightness: float = Field(0.5, ge=0.1, le=0.9, description="The level, of white, that counts as well exposed.")
        tolerance: float = Field(0.2, ge=0.05, le=1, description="How far from it a level still counts.")

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self._blend: _Blend | None = None

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        first, colour = frames[0], frames[0].colour
        blend = self._blend = self._blend or _Blend(first, len(frames), self.context)
        black, white = (level * 256 / (colour.peak + 1) for level in colour.levels)
        aim, width = black + self.parameters.brightness * (white - black), self.parameters.tolerance * (white - black)
        blend.weigh([luma(frame) for frame in frames], aim, width)
        planes = []
        for index, same in enumerate(zip(*(frame.planes for frame in frames), strict=True)):
            if colour.model == "rgb":
                planes.append(blend.blend(blend.shrink(same, 0), 0, colour.levels))
            elif index == 0:
                planes.append(blend.blend(same, 0, colour.levels))
            else:
                # 4:2:0 chroma has the cells of the next level. Other kinds are brought to the size of the luma.
                level = int(colour.subsampling == (2, 2))
                sized = same if level else [resize(plane, first.shape) for plane in same]
                planes.append(resize(blend.blend(blend.shrink(sized, level), level, (0, colour.peak)), same[0].shape))
        return first.with_planes(planes)

    def winners(self) -> np.ndarray | None:
        if self._blend is None:
            return None
        weights = self._blend.weights[0]
        return weights.argmax(0).astype(np.min_scalar_type(len(weights)))


class _Blend:
    """The pyramids of one stream: the sources' weights, and the cells of the plane at hand."""

    def __init__(self, like: Frame, sources: int, context: Context) -> None:
        self._context = context
        rows, columns = (-(-side // pyramid_foot.CELL) for side in like.shape)
        shapes = pyramid.layout_of(rows, columns, _TOP_SIDE, 2)[:, :2].tolist()
        self.weights = [np.zeros((sources, *shape), np.float32) for shape in shapes]
        self._cells = [np.zeros((sources, *shape), np.float32) for shape in shapes]
        self._rests = [np.zeros(shape, np.float32) for shape in shapes]
        self._states = np.zeros((sources, 3, rows, columns), np.float32)
        self._like = pyramid_foot.working_type(like.planes[0].dtype)
        self._total = np.zeros(like.planes[0].size, self._like.dtype)
        self._fresh = True

    def shrink(self, planes: Sequence[np.ndarray], level: int) -> Sequence[np.ndarray]:
        """Make the cells of these planes, from `level` up, and give the planes back."""
        for plane, cells in zip(planes, self._cells[level], strict=True):
            self._context.workers.run(exposure_fusion.shrink, len(cells), plane, cells, self._like)
        self._build(self._cells[level:])
        return planes

    def weigh(self, lumas: Sequence[np.ndarray], aim: float, width: float) -> None:
        """Decide the weights for a frame. This leaves the lumas shrunk."""
        run, cells = self._context.workers.run, self._cells[0]
        self.shrink(lumas, 0)
        for plane, own, state in zip(lumas, cells, self._states, strict=True):
            run(exposure_fusion.measure, len(own), plane, own, state, self._fresh, self._like)
        self._fresh = False
        run(exposure_fusion.weigh, cells.shape[1], cells, self._states, aim, width, self.weights[0])
        self._build(self.weights)

    def blend(self, planes: Sequence[np.ndarray], level: int, limits: tuple[int, int]) -> np.ndarray:
        """Fuse the planes that were shrunk last."""
        cells, weights, rests, first = self._cells, self.weights, self._rests, planes[0]
        for at in reversed(range(level, len(cells) - 1)):
            self._run(exposure_fusion.descend, cells[at], weights[at], weights[at + 1], rests[at + 1], rests[at])
        run, rows = self._context.workers.run, len(rests[level])
        total, out = self._total[: first.size].reshape(first.shape), self._context.pool.take(first.shape, first.dtype)
        for plane, weight in zip(planes[1:], weights[level][1:], strict=True):
            run(exposure_fusion.add_source, rows, first, plane, weight, total)
        run(exposure_fusion.finish, rows, first, rests[level], total, *limits, out)
        return out

    def _build(self, levels: Sequence[np.ndarray]) -> None:
        for fine, coarse in pairwise(levels):
            self._run(exposure_fusion.halve, fine, coarse)

    def _run(self, kernel: Any, *arrays: np.ndarray) -> None:
        """Run a kernel over the rows of its last array."""
        rows, columns = arrays[-1].shape[-2:]
        self._context.workers.run(kernel, rows, *arrays, step=rows if rows * columns < _SMALL else 1)
