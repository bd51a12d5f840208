"""What the published methods share: float planes, parameter types, a noise estimate and multi-scale transforms."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import AfterValidator, BeforeValidator, Field

from streamfuse_kernels import pixels
from streamfuse_kernels.published import filters, measures, planes

from ...context import Context
from ...frame import Colour, Frame
from ..base import Method

Planes = list[np.ndarray]
"""Brightness in grey levels, 0 to 255, then for colour two planes of colour difference around 0; all float32."""

FROM_RGB = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
_TO_RGB = np.linalg.inv(FROM_RGB)

_BLOCK = 16
_QUIET = 0.25  # the quantile of the blocks that is taken to hold noise alone
_QUIET_SHARE = 0.875  # what that quantile is of the variance, for white noise

HAAR = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], np.float32) / 2
"""One band a row, for `split` and `join`."""


@lru_cache(maxsize=64)
def box(size: int) -> np.ndarray:
    return np.full(size, 1 / size, np.float32)


@lru_cache(maxsize=64)
def gaussian(sigma: float) -> np.ndarray:
    radius = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def _scale(colour: Colour, plane: int) -> tuple[float, int]:
    """A plane's counts to one grey level, and its count at 0."""
    black, white = colour.levels
    return (white - black) / 255, colour.neutral if colour.model == "yuv" and plane else black


class Workspace:
    """One method's buffers, found by name and shape so that each is allocated once, and its threads."""

    def __init__(self, context: Context) -> None:
        self.workers = context.workers
        self._pool = context.pool
        self._buffers: dict[Hashable, np.ndarray] = {}

    def buffer(self, name: Hashable, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
        if (name, shape) not in self._buffers:
            self._buffers[name, shape] = np.zeros(shape, dtype)
        return self._buffers[name, shape]

    def copy(self, name: Hashable, plane: np.ndarray) -> np.ndarray:
        out = self.buffer(name, plane.shape, plane.dtype)
        np.copyto(out, plane)
        return out

    def run(self, kernel: Callable[..., None], *arguments: Any, step: int = 1) -> np.ndarray:
        """Run a kernel over the rows of its last array, and give that array."""
        last = next(argument for argument in reversed(arguments) if isinstance(argument, np.ndarray))
        self.workers.run(kernel, len(last), *arguments, step=step)
        return last

    def smooth(self, name: Hashable, plane: np.ndarray, taps: np.ndarray) -> np.ndarray:
        return self.run(filters.correlate, plane, taps, 1, self.buffer(name, plane.shape))

    def brightness(self, frame: Frame, name: Hashable = "source") -> np.ndarray:
        return self._load(frame, 0, name)

    def load(self, frame: Frame, name: Hashable = "source") -> Planes:
        return [self._load(frame, index, name) for index in range(len(frame.planes))]

    def _load(self, frame: Frame, index: int, name: Hashable) -> np.ndarray:
        counts, zero = _scale(frame.colour, index)
        out = self.buffer((name, index), frame.planes[index].shape)
        if frame.colour.model != "rgb":
            return self.run(planes.load, frame.planes[index], 1 / counts, -zero / counts, out)
        terms = np.array([*FROM_RGB[index], -zero * FROM_RGB[index].sum()]) / counts
        return self.run(planes.project, *frame.planes, terms.astype(np.float32), out)

    def store(self, fused: Planes, like: Frame) -> Frame:
        made = [self._pool.take(plane.shape, plane.dtype) for plane in like.planes]
        for index, out in enumerate(made):
            counts, zero = _scale(like.colour, index)
            if like.colour.model == "rgb":
                self.run(pixels.combine, *fused, np.array([*_TO_RGB[index] * counts, zero], np.float32), out)
            else:
                self.run(pixels.rescale, fused[index], counts, float(zero), out)
        return like.with_planes(made)

    def select_best(self, name: Hashable, score: np.ndarray, source: int) -> np.ndarray:
        """Enter the sources in turn from 0. Gives the index of the highest score so far at each place."""
        best = self.buffer((name, "best"), score.shape, score.dtype)
        return self.run(planes.keep_best, score, source, best, self.winners(name, score.shape))

    def winners(self, name: Hashable, shape: tuple[int, ...]) -> np.ndarray:
        return self.buffer((name, "winners"), shape, np.uint16)

    def sampled(self, decision: np.ndarray, plane: np.ndarray) -> np.ndarray:
        """A map over the brightness plane, at the samples of `plane`, which may be subsampled."""
        if decision.shape == plane.shape:
            return decision
        rows, columns = (-(-whole // part) for whole, part in zip(decision.shape, plane.shape, strict=True))
        return self.copy(("sampled", decision.dtype), decision[::rows, ::columns])

    def mix(self, offered: Planes, share: np.ndarray, fused: Planes) -> None:
        """Move each fused plane towards the offered one by `share`."""
        for plane, out in zip(offered, fused, strict=True):
            self.run(planes.mix, plane, self.sampled(share, plane), out)

    def accumulate(self, name: Hashable, offered: Planes, source: int, share: np.ndarray) -> Planes:
        """A mean of the sources, which enter in turn from 0, each with its share of those so far."""
        if source == 0:
            return [self.copy((name, index), plane) for index, plane in enumerate(offered)]
        fused = [self.buffer((name, index), plane.shape) for index, plane in enumerate(offered)]
        self.mix(offered, share, fused)
        return fused

    def weigh(self, name: Hashable, offered: Planes, source: int, weight: np.ndarray) -> Planes:
        """Like `accumulate`, with a weight of 0 or more, which is overwritten."""
        total = self.buffer((name, "total"), weight.shape)
        if source == 0:
            total.fill(0)
        self.run(planes.running_share, weight, total)
        return self.accumulate(name, offered, source, weight)

    def choose(self, frames: Sequence[Frame], winners: np.ndarray) -> Frame:
        """Each pixel, unchanged, from the source that won it."""
        made = []
        for same in zip(*(frame.planes for frame in frames), strict=True):
            out = self._pool.take(same[0].shape, same[0].dtype)
            decision = self.sampled(winners, same[0])
            for source, plane in enumerate(same):
                self.run(planes.take, plane, source, decision, out)
            made.append(out)
        return frames[0].with_planes(made)


class Published(Method):
    """A method that works in a `Workspace`. It leaves its map of winning sources, if it has one, in `_winners`."""

    def __init__(self, parameters: Any, context: Context) -> None:
        super().__init__(parameters, context)
        self.workspace = Workspace(context)
        self._winners: np.ndarray | None = None

    def winners(self) -> np.ndarray | None:
        return None if self._winners is None else self._winners.copy()


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError("it must be odd")
    return size


def _auto_or_sigma(value: Any) -> Any:
    try:
        if value == "auto" or 0 <= float(value) <= 100:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError("it takes 'auto' or a number from 0 to 100")


Odd = Annotated[int, AfterValidator(_odd)]
Window = Annotated[int, Field(ge=1, le=21), AfterValidator(_odd)]
Noise = Annotated[Annotated[float, Field(ge=0, le=100)] | Literal["auto"], BeforeValidator(_auto_or_sigma)]


def estimate_noise(workspace: Workspace, plane: np.ndarray) -> float:
    """The standard deviation of white noise in a plane, from its quieter blocks; 0 if it is too small to tell."""
    rough = workspace.run(measures.roughness, plane, workspace.buffer("roughness", plane.shape))[1:-1, 1:-1]
    rows, columns = (side // _BLOCK for side in rough.shape)
    blocks = rough[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK).mean(axis=(1, 3))
    blocks = blocks[blocks > 1e-4]  # borders and burnt-out areas say nothing of the noise
    return float(np.sqrt(np.quantile(blocks, _QUIET) / _QUIET_SHARE)) if blocks.size else 0.0


class NoiseLevel:
    """The `noise` parameter for one plane of a stream. An estimate holds until it is clearly wrong, against flicker."""

    def __init__(self, workspace: Workspace, given: float | str, plane: int = 0) -> None:
        self._workspace = workspace
        self._given = given
        self._plane = plane
        self._sigma = 0.0

    def of(self, planes: Sequence[np.ndarray], colour: Colour) -> float:
        """Sigma in this plane of the sources. A given one is for R, G and B, and each plane averages those."""
        if not isinstance(self._given, str):
            return self._given * (float(np.linalg.norm(FROM_RGB[self._plane])) if colour.model == "rgb" else 1)
        sigma = float(np.mean([estimate_noise(self._workspace, plane) for plane in planes]))
        if abs(sigma - self._sigma) > 0.15 * self._sigma:
            self._sigma = sigma
        return self._sigma


def _halved(plane: np.ndarray) -> tuple[int, ...]:
    return tuple((side + 1) // 2 for side in plane.shape)


def laplacian(workspace: Workspace, name: Hashable, plane: np.ndarray, levels: int) -> list[np.ndarray]:
    """`levels` bands of detail from the finest, then what is left. `plane` itself becomes the first band."""
    bands = [plane]
    for level in range(levels):
        small = workspace.buffer((name, "level", level), _halved(bands[-1]))
        workspace.run(filters.correlate, bands[-1], filters.PYRAMID_TAPS, 2, small)
        workspace.run(filters.add_expanded, small, -1.0, bands[-1])
        bands.append(small)
    return bands


def collapse(workspace: Workspace, bands: list[np.ndarray]) -> np.ndarray:
    """Undo `laplacian`, in place."""
    for small, large in pairwise(reversed(bands)):
        workspace.run(filters.add_expanded, small, 1.0, large)
    return bands[0]


def split(workspace: Workspace, name: Hashable, plane: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The four half-size bands of a plane, in one array."""
    bands = workspace.buffer((name, "bands"), (4, *_halved(plane)))
    workspace.workers.run(filters.split_blocks, bands.shape[1], plane, basis, bands)
    return bands


def join(workspace: Workspace, bands: np.ndarray, basis: np.ndarray, out: np.ndarray) -> np.ndarray:
    return workspace.run(filters.join_blocks, bands, basis, out)
