"""Drive the focus kernels: what live fusion, a sweep and a deep stack have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamfuse_kernels.focus.fuse import Plan, fuse, phase_ends
from streamfuse_kernels.focus.maps import CELL, new_maps, new_scratch

from ..context import Context
from ..frame import Frame

_LEAST_SOFTNESS = 1e-12


class FocusEngine:
    """Holds the maps and buffers for `sources` frames that are all like `model`. `reach` is in pixels."""

    def __init__(self, model: Frame, sources: int, context: Context, *, reach: float, softness: float) -> None:
        self._context = context
        colour, (rows, columns) = model.colour, model.shape
        self._layout = [(shape, np.dtype(colour.dtype)) for shape in colour.plane_shapes(model.shape)]
        self._like = np.empty(0, colour.dtype)
        self.cells = np.s_[..., : -(-rows // CELL), : -(-columns // CELL)]
        """Cuts the padding off a map."""
        self.maps = new_maps(sources, rows, columns)
        self._scratch = new_scratch(context.workers.threads, self.maps, colour.dtype)
        self._plan = Plan(
            rows,
            columns,
            *colour.subsampling,
            luma_planes=3 if colour.model == "rgb" else 1,
            first_measured=0,
            reach=reach / CELL,
            memory=0.0,
            hardness=1 / max(softness, _LEAST_SOFTNESS),
        )
        self._ends = phase_ends(self.maps, self._plan)

    def change(self, **fields: Any) -> None:
        """Replace fields of the kernels' `Plan`."""
        self._plan = self._plan._replace(**fields)
        self._ends = phase_ends(self.maps, self._plan)

    def fuse(self, frames: Sequence[Frame], phases: Sequence[int] | None = None) -> Frame:
        """Fuse the frames. If only some `phases` run, and not the last, the result's pixels mean nothing."""
        fused = frames[0].with_planes([self._context.pool.take(*layout) for layout in self._layout])
        if len(frames) != len(self.maps.noise):
            raise ValueError("the number of sources has changed")
        every = [*frames, fused]
        planes = np.array([[self._address(frame, plane) for frame in every] for plane in range(len(self._layout))])
        ends = self._ends if phases is None else phase_ends(self.maps, self._plan, phases)
        arguments = planes, self._like, self._plan, self.maps, self._scratch, ends, np.zeros(2, np.int64)
        self._context.workers.share(fuse, *arguments, holding=every)
        return fused

    def _address(self, frame: Frame, index: int) -> int:
        plane = frame.planes[index]
        if (plane.shape, plane.dtype) != self._layout[index] or not plane.flags.c_contiguous:
            raise ValueError("the frames are not all alike")
        return plane.ctypes.data
