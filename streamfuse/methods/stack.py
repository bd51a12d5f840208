"""Focus stacking: accumulate still pictures of one view into an all-in-focus picture and a depth map, one at a time.

Each picture is scored alone and counts by a power of its score, so the order makes no difference. Two results grow
side by side. The fine one follows every hair, but in a plain area it also follows noise and spilt light. The broad
one takes such an area from the picture that is sharp nearby. At the end the fine one is kept where its detail is
more than noise or spilt light would explain.
"""

import cv2
import numpy as np

from streamfuse_kernels import stills

from ..context import Context
from ..frame import Frame
from .sharpness import BAND, CELL, PAIR, STACK, Sharpness, blurred, level_bin, measure

_SOFTNESS = 0.03
_POWER = 1.6  # over the softness: the power of the fine energy that weighs a picture
_MAX_POWER = 2000.0
_LARGE = 8_000_000  # pixels, past which blocks of 2x2 share a weight, to save memory and time
_BROAD_POWER = 40.0

# The fine result's energy must pass the sum of these: a share of the broad one's, the noise, and the spilt light.
_RIVAL = 0.21
_NOISE = 0.8
_WHITE_NOISE = 1.5
_MAX_NOISE_BY_LEVEL = 3.0  # times that of the quietest parts
_SPILL = 0.25
_SHORTFALL = 1.1  # in the logarithm of the energy
_GLARE = 2.2  # the same beside a highlight, whose blur is a disc with a sharp rim
_GLARE_POOL = 0.75  # sigmas, in cells
_VERDICT_POOL = 3.0
_VERDICT_WIDTH = 1.0  # in the logarithm of the energy
_WHITE = 0.85  # of the brightest level in the stack
_DIMMED = 0.85  # what defocus leaves of a highlight, at most
_GLARE_REACH = 0.025  # of the picture's side
_CLIPPED = 0.96  # of white: from here up a level is less and less darkened

_LAST_INDEX = 65535
_DOUBTFUL, _CERTAIN = 1.5, 4.0  # how far focus moves the sharpness, in multiples of the noise's


class _Layer:
    """The weighted mean of the pictures, and by cell the same mean of what was measured in them."""

    def __init__(self, first: Frame, cell: int, context: Context) -> None:
        self._cell = cell
        self._subsampling = first.colour.subsampling
        self._workers = context.workers
        self.planes = [np.zeros(plane.shape, np.uint16) for plane in first.planes]
        self._step = 2 if np.prod(first.shape) > _LARGE else 1  # pixels that share a weight, each way
        self._total = np.full([-(-side // self._step) for side in first.shape], -1e30, np.float32)
        cells = [-(-side // CELL) for side in first.shape]
        self._share, self.detail, self.nearby, self.brightness, self.white_noise = np.zeros((5, *cells), np.float32)
        self.gains = np.zeros((3, *self._share[:: self._step, :: self._step].shape), np.float32)

    def add(self, frame: Frame, score: np.ndarray, sharpness: Sharpness, gains: np.ndarray) -> None:
        self._workers.run(self._add_rows, frame.shape[0], frame, score, step=BAND)
        means = self.detail, self.nearby, self.brightness, self.white_noise
        measured = sharpness.detail, sharpness.broad, sharpness.brightness, sharpness.white_noise
        for mean, own in zip(means, measured, strict=True):
            cv2.accumulateProduct(self._share, own - mean, mean)
        self.gains += self._share[:: self._step, :: self._step] * (gains[:, None, None] - self.gains)

    def gains_by_cell(self) -> np.ndarray:
        rows, columns = self._share.shape
        return self.gains.repeat(self._step, axis=1).repeat(self._step, axis=2)[:, :rows, :columns]

    def _add_rows(self, frame: Frame, score: np.ndarray, start: int, stop: int) -> None:
        step = self._step
        for top in range(start, stop, BAND):
            total = self._total[top // step : (top + BAND) // step]
            share: np.ndarray = np.empty_like(total)
            stills.weigh(score, self._cell // step, top // step, total, share)
            if step > 1:
                share = cv2.resize(share, None, fx=step, fy=step, interpolation=cv2.INTER_NEAREST)
                share = np.ascontiguousarray(share[: stop - top, : frame.shape[1]])
            self._share[top // CELL : (top + BAND) // CELL] = share[::CELL, ::CELL]
            for index, (plane, mean) in enumerate(zip(frame.planes, self.planes, strict=True)):
                down, across = self._subsampling if index else (1, 1)
                rows = np.s_[top // down : (top + BAND) // down]
                stills.blend(plane[rows], np.ascontiguousarray(share[::down, ::across]), mean[rows])


class StackAccumulator:
    """Fuses any number of registered pictures that are all like `model`, in memory that does not grow.

    `reach` is in pixels. Pictures whose sharpness differs by less than the share `softness` are blended. `pair` says
    that there will be only two.
    """

    def __init__(
        self, model: Frame, context: Context, reach: float, softness: float = _SOFTNESS, *, pair: bool = False
    ) -> None:
        self._pooling = PAIR if pair else STACK
        self._colour = model.colour
        self._time = model.time
        self._workers = context.workers
        self._reach = reach
        self._power = _POWER / max(softness, _POWER / _MAX_POWER)
        self._fine = _Layer(model, 2, context)
        self._broad = _Layer(model, CELL, context)
        cells = self._fine.detail.shape
        self._best = np.full(cells, -np.inf, np.float32)
        self._darkest = np.full(cells, np.inf, np.float32)
        self._brightest = np.zeros(cells, np.float32)
        self._noises: list[float] = []
        self._noise_by_level = np.array(np.inf)
        self._depth: DepthMap | None = None

    def add(self, frame: Frame, gains: np.ndarray | None = None) -> None:
        """Fold a picture in. `gains` are the logarithms of what would bring its planes to the others' exposure."""
        gains = np.zeros(3, np.float32) if gains is None else gains.astype(np.float32)
        sharpness = measure(frame, self._reach, self._pooling, self._workers)
        self._add_depth(sharpness)
        np.minimum(self._darkest, sharpness.lights, out=self._darkest)
        np.maximum(self._brightest, sharpness.lights, out=self._brightest)
        self._noises.append(sharpness.noise)
        self._noise_by_level = np.minimum(self._noise_by_level, sharpness.noise_by_level)
        sharpness.fine *= np.float32(self._power)
        self._fine.add(frame, sharpness.fine, sharpness, gains)
        self._broad.add(frame, sharpness.broad * np.float32(_BROAD_POWER), sharpness, gains)

    def result(self, *, with_gains: bool = False) -> Frame:
        """The fused picture. `with_gains` applies those given to `add`, less their median over the result's detail."""
        gains = [self._relative_gains(layer) if with_gains else None for layer in (self._fine, self._broad)]
        share = self._fine_share(gains)
        planes = [np.empty(plane.shape, self._colour.dtype) for plane in self._fine.planes]
        for index, plane in enumerate(planes):
            self._workers.run(self._compose, len(plane), index, share, gains, plane, step=BAND)
        return Frame(tuple(planes), self._colour, self._time)

    def winners(self) -> np.ndarray:
        """uint16, by cell: the index of the sharpest picture, or in a plain area that of its surroundings."""
        assert self._depth is not None
        return self._depth.indices(np.sqrt(np.mean(self._noises) + 0.1))

    def _add_depth(self, sharpness: Sharpness) -> None:
        amplitude = np.exp(sharpness.detail / 2)
        score = sharpness.fine[::2, ::2]
        if self._depth is None:
            self._depth = DepthMap(amplitude)
        else:
            self._depth.add(amplitude, score > self._best)
        np.maximum(self._best, score, out=self._best)

    def _relative_gains(self, layer: _Layer) -> np.ndarray:
        """By channel and cell, the factors that leave the pictures which give most of the detail as they are."""
        gains = self._fine.gains_by_cell().reshape(3, -1)
        order = np.argsort(gains.mean(axis=0))
        weights = np.cumsum(np.exp(self._fine.detail.ravel()[order] / 2), dtype=float)
        middle = gains[:, order[np.searchsorted(weights, weights[-1] / 2)]]
        return np.exp(layer.gains_by_cell() - middle[:, None, None])

    def _fine_share(self, gains: list[np.ndarray | None]) -> np.ndarray:
        """By cell, from 0 to 1: how much of the fine result is kept."""
        fine, broad = self._fine, self._broad
        own, other = (
            layer.brightness if gain is None else layer.brightness * gain.mean(axis=0)
            for layer, gain in zip((fine, broad), gains, strict=True)
        )
        # Defocus spills light far more visibly than shade, as levels are about the root of the light.
        # It comes from something that another picture shows sharper than anything that this one has nearby.
        shortfall = np.clip((broad.nearby - fine.nearby) / _SHORTFALL, 0, 1)
        excess = (own - other) * shortfall
        spilt = _SPILL * np.maximum(excess, 0)
        glare = _GLARE * np.maximum(blurred(excess, _GLARE_POOL), 0) * self._near_highlights()
        noise = np.maximum(_NOISE * self._noise_at(fine.brightness), _WHITE_NOISE * fine.white_noise)
        needed = _RIVAL * np.exp(broad.detail) + noise + spilt**2 + glare**2
        verdict = blurred(fine.detail - np.log(needed, dtype=np.float32), _VERDICT_POOL)
        return np.clip(0.5 + verdict / _VERDICT_WIDTH, 0, 1)

    def _noise_at(self, brightness: np.ndarray) -> np.ndarray:
        """The energy of the noise, which depends on the level. The most blurred pictures show it alone."""
        usual = float(np.mean(self._noises)) + 0.05
        known = np.flatnonzero(np.isfinite(self._noise_by_level))
        if not known.size:
            return np.full_like(brightness, usual)
        energies = np.minimum(self._noise_by_level[known], _MAX_NOISE_BY_LEVEL * usual) + 0.02
        return np.interp(level_bin(brightness), known + 0.5, energies).astype(np.float32)

    def _near_highlights(self) -> np.ndarray:
        """By cell, from 0 to 1: nearness to a spot that is about white in one picture, and that defocus dims."""
        brightest = self._brightest
        highlights = (brightest > _WHITE * brightest.max()) & (self._darkest < _DIMMED * brightest)
        distance = cv2.distanceTransform((~highlights).astype(np.uint8), cv2.DIST_L2, 5)
        radius = max(1.25 * self._reach / CELL, _GLARE_REACH * np.sqrt(brightest.size))
        return np.clip(2 - distance / np.float32(radius), 0, 1)

    def _compose(
        self, index: int, share: np.ndarray, gains: list[np.ndarray | None], out: np.ndarray, start: int, stop: int
    ) -> None:
        colour = self._colour
        down, across = colour.subsampling if index else (1, 1)
        chroma = colour.model == "yuv" and index > 0
        black, white = colour.levels
        origin = colour.neutral if chroma else black

        def spread(cells: np.ndarray, top: int, rows: int) -> np.ndarray:
            matrix = np.array([[across, 0, 0], [0, down, top * down]]) / CELL
            flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            return cv2.warpAffine(cells, matrix, (out.shape[1], rows), flags=flags, borderMode=cv2.BORDER_REPLICATE)

        for top in range(start, stop, BAND):
            band = out[top : top + BAND]
            results = []
            for layer, gain in zip((self._fine, self._broad), gains, strict=True):
                levels = layer.planes[index][top : top + BAND] * np.float32((colour.peak + 1) / 65536)
                if gain is not None:
                    change = (levels - origin) * (spread(gain[index], top, len(band)) - 1)
                    unclipped = np.clip((white - levels) / ((1 - _CLIPPED) * white), 0, 1)
                    levels += change if chroma else change * unclipped
                results.append(levels)
            fine, broad = results
            band[:] = np.clip(broad + spread(share, top, len(band)) * (fine - broad) + 0.5, 0, colour.peak)


class DepthMap:
    """Keeps, by cell, the index of the winning picture and how much focus matters there."""

    def __init__(self, sharpness: np.ndarray) -> None:
        self._minimum, self._maximum = sharpness.copy(), sharpness.copy()
        self._winners = np.zeros(sharpness.shape, np.uint16)
        self._index = 0

    def add(self, sharpness: np.ndarray, wins: np.ndarray) -> None:
        self._index = min(self._index + 1, _LAST_INDEX)
        np.minimum(self._minimum, sharpness, out=self._minimum)
        np.maximum(self._maximum, sharpness, out=self._maximum)
        np.copyto(self._winners, self._index, where=wins)

    def indices(self, noise: float) -> np.ndarray:
        """The winners, with those that chance or a neighbour's blur chose replaced. `noise` is a sharpness."""
        swing = cv2.blur((self._maximum - self._minimum).astype(np.float32), (3, 3)) / np.float32(noise)
        trust = np.clip((swing - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1) ** 2 + np.float32(1e-6)
        filled = _filled(cv2.medianBlur(self._winners, 5).astype(np.float32), trust)
        return np.rint(filled).astype(np.uint16)


def _filled(values: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Where `trust` is under 1, make up the rest from ever wider surroundings."""
    if values.size == 1:
        return values
    coarse_trust = cv2.pyrDown(trust)
    coarse = _filled(cv2.pyrDown(values * trust) / coarse_trust, np.minimum(2 * coarse_trust, 1))
    return trust * values + (1 - trust) * cv2.resize(coarse, values.shape[::-1])
