"""Dense registration of a focus camera that stands beside the first one.

Each frame is matched at a coarse level, refined at a working level, and checked. The result is the source where it
shows the same thing as the first one and shows it sharper, and the first one everywhere else. So a fusion method
needs to know nothing of occlusions. The design follows Wu et al., Efficient Hybrid Zoom using Camera Fusion on
Mobile Phones (2023), with a stereo matcher in place of their optical flow.

In video the field is carried from frame to frame, and the matcher searches only the rectangle that has changed.
"""

from dataclasses import replace

import numpy as np

from streamfuse_kernels.dense import consistency, filters, refine, remap
from streamfuse_kernels.dense.consistency import DISPARITY, FIRST, SOURCE, VISIBLE, WEIGHT
from streamfuse_kernels.simd import aligned_zeros

from ..context import Context
from ..frame import Colour, Frame, Shape
from ..media.convert import convert
from .lens import StereoGeometry, grid, half_diagonal
from .stereo import Box, StereoMatcher, padded, planar
from .warper import run_remap

_SIDE = 360  # the geometric mean of the sides of the working level
_MAX_SIDE = 620  # up to this a picture is not reduced, since half of it would hide slight blur
_TENSION = 0.6
_MAX_SKIPPING = 1.5  # past this many source pixels to one, a cubic aliases: average first
_SEARCH_PERIOD = 6  # frames from one search of the whole picture to the next
_MARGIN = 6  # cells around a change that are searched with it
_SHADOW = 12  # and as many more along the baseline, where a moving object hides the scene from the source
_UNSETTLED = 0.005  # a change of the usable share, after which the whole picture is searched at once
# The last frame's share of the disparity: before the refinement, whose steps so add up over time, and after it.
_MEMORY_BEFORE = 0.7
_MEMORY_AFTER = 0.3
_ACROSS_PERIOD = 3  # frames
_ACROSS_RATE = 0.4
_CHROMA_LEVEL = 256.0  # what neutral chroma counts as, so that a gain near 1 acts as an offset
_REVIEW_PERIOD = 90  # frames from one trial of the matcher's other blur to the next
_CLEAR_GAIN = 0.01  # of the picture
_CAUTION = 3.0  # without a search, a place may be off by a pixel or two and still nearly match
_MAX_TINT = 4.0  # levels of chroma; the weight is 0 at twice this
_FAINT = 0.03  # a weight that is not worth the resampling
_FAINT_CHROMA = 0.4
# Spacings of blurs, in cells.
_WINDOW = np.array([0, 1])
_TINT_WINDOW = np.array([1, 2])
_FEATHER = np.array([1, 1])
_BROAD = np.array([1, 2, 4, 8])
_BROADER = np.array([1, 2, 4, 8, 12, 16])


class _Camera:
    """One camera's frame as light, at the working level and in cells of 2x2 working pixels."""

    def __init__(self, shape: Shape, factor: int) -> None:
        self.factor = factor
        self.size = shape[0] / factor, shape[1] / factor
        self.used = np.s_[: -(-shape[0] // (2 * factor)), : -(-shape[1] // (2 * factor))]
        self.cells = max(self.used[0].stop, 4), 2 * padded(-(-self.used[1].stop // 2))  # chroma takes every other one
        self.light = aligned_zeros((2 * self.cells[0], 2 * self.cells[1]), np.float32)
        self.cell_light = aligned_zeros(self.cells, np.float32)
        self.planes = aligned_zeros((3, *self.cells), np.float32)
        """By cell, the light of each plane of a colour frame."""
        self.unit = 1.0
        """The step that stands for one 8-bit level."""
        self._spare = np.zeros_like(self.light)

    def take(self, frame: Frame, context: Context) -> None:
        colour = frame.colour
        if colour.bits > 8:
            # Cameras put 10 or 12 bits at the bottom of 16.
            brightest = max(int(plane[::8, ::8].max()) for plane in frame.planes[: 3 if colour.model == "rgb" else 1])
            self.unit = max(self.unit, 2.0 ** (brightest.bit_length() - 8)) if colour.full_range else 256.0
        levels = self.factor, 1 / self.unit, -colour.levels[0] / self.unit
        if colour.model == "rgb":
            self.light.fill(0)
            for plane, cells, share in zip(frame.planes, self.planes, (0.3, 0.55, 0.15), strict=True):
                _shrink(context, plane, *levels, self._spare)
                filters.halve(self._spare, cells)
                self._spare *= np.float32(share)
                self.light += self._spare
        else:
            _shrink(context, frame.planes[0], *levels, self.light)
        filters.halve(self.light, self.cell_light)

    def take_chroma(self, frame: Frame, index: int, gain: float, context: Context) -> None:
        """`gain` is that of the luma, which the distance from neutral shares."""
        colour, plane = frame.colour, frame.planes[index]
        down, across = colour.subsampling
        side = max(down, across)
        if 2 * self.factor % side:
            plane, side = plane.repeat(down, axis=0).repeat(across, axis=1), 1
        elif down != across:
            plane = np.ascontiguousarray(plane[:: side // down, :: side // across])
        scale = gain / _step(colour)
        offset = _CHROMA_LEVEL - colour.neutral * scale
        _shrink(context, plane, 2 * self.factor // side, scale, offset, self.planes[index])


def _shrink(context: Context, plane: np.ndarray, factor: int, gain: float, offset: float, out: np.ndarray) -> None:
    kernel = filters.shrink_bytes if plane.dtype == np.uint8 and factor in (2, 4) else filters.shrink_light
    context.workers.run(kernel, len(out), plane, factor, gain, offset, out)


def _step(colour: Colour) -> float:
    return (colour.peak + 1) / 256


class DenseField:
    """Registers one source, frame after frame. Without `search`, the disparity is 0 and only the check is made."""

    def __init__(self, context: Context, geometry: StereoGeometry, *, search: bool = True) -> None:
        self.search = search
        self._context = context
        self.geometry = geometry
        self.usable = 0.0
        """The share of the first source's view in which this one was matched, in the last frame."""
        self.gain = 1.0
        """What brings its levels to the first's, over the whole picture."""
        shape, zoom = geometry.first.shape, _zoom(geometry)
        if zoom > _MAX_SKIPPING:
            smaller = round(geometry.source.shape[0] / zoom), round(geometry.source.shape[1] / zoom)
            geometry, zoom = replace(geometry, source=replace(geometry.source, shape=smaller)), 1.0
        self._source_shape = geometry.source.shape
        side = np.sqrt(np.prod(shape))
        factor = round(side / _SIDE) if side > _MAX_SIDE else 1
        self._first = _Camera(shape, factor)
        self._source = _Camera(self._source_shape, max(1, round(factor * zoom)))

        cells = self._first.cells
        centres = (grid(*cells) + 0.5) * 2 * factor - 0.5
        self._matcher = StereoMatcher(geometry, centres) if search else None
        self._pixel = factor / half_diagonal(shape)
        self._lines = _epipolar_lines(geometry, centres, self._pixel, self._source.factor)
        along = geometry.first.homography[0, :2]
        self._direction = tuple((along / np.hypot(*along)).tolist())

        def maps(count: int) -> np.ndarray:
            return aligned_zeros((count, *cells), np.float32)

        self._now, self._last, self._past = (maps(consistency.CARRIED) for _ in range(3))
        self._now[VISIBLE] = self._last[VISIBLE] = 1
        self._mesh = maps(4)
        self._chroma_mesh = aligned_zeros((4, cells[0] // 2, cells[1] // 2), np.float32)
        self._votes = maps(4)
        self._visible, self._inside, self._across, self._seen, self._confidence, self._spare = maps(6)
        self._moments = maps(refine.MOMENTS)
        self._energies = maps(consistency.ENERGIES)
        self._sums = maps(2)
        self._gains = maps(3)
        self._tints = maps(3)
        self._blurs = aligned_zeros((len(consistency.SPACINGS), *self._first.light.shape), np.float32)
        self._warped, self._ours, self._ours_before = aligned_zeros((3, *self._first.light.shape), np.float32)
        self._pan = 0, 0
        self._soft = False
        self._search_due = 0
        self._age = 0

    def apply(self, frame: Frame, first: Frame) -> Frame:
        """`frame` in the geometry and exposure of `first`, which shows wherever `frame` would not help."""
        frame = convert(frame, shape=self._source_shape)
        first = convert(first, frame.colour)
        self._first.take(first, self._context)
        self._source.take(frame, self._context)
        self._ours, self._ours_before = self._ours_before, self._ours
        self._now, self._last = self._last, self._now
        filters.blur(self._first.light, 0, self._ours)
        consistency.root(self._first.cell_light, self._now[FIRST])
        if self._age:
            self._follow()
        else:
            self._open()
        self._feather(self._match_colours(frame, first))
        self._age += 1
        context = self._context
        if self.search and len(context.presence) == 2 and context.deferred is not None and not context.still:
            # The check has chosen the sharper source everywhere, which leaves the focus method nothing to decide.
            context.blended = self._mesh[remap.WEIGHT][self._first.used]
        return self._compose(frame, first)

    def forget(self) -> None:
        """The next frame has nothing to do with the last."""
        self._age = 0

    def _open(self) -> None:
        self.gain = float(np.sqrt((self._first.cell_light.mean() + 1e-3) / (self._source.cell_light.mean() + 1e-3)))
        self._match(False)
        self._refine(1.0)
        self._review()
        self._match(self._soft)
        self._refine(1.0)
        self._refine(1.0)
        self._check()
        self._search_due = 1

    def _follow(self) -> None:
        self._pan = consistency.pan(self._ours, self._ours_before, self._pan)
        filters.shift(self._last, self._pan[0] / 2, self._pan[1] / 2, self._past)
        usable = self.usable
        if self._age % _REVIEW_PERIOD == 0:
            self._review()
        if self._age >= self._search_due:
            self._search_due = self._age + _SEARCH_PERIOD
            self._match(self._soft)
        else:
            self._match_changes()
        consistency.hold_disparity(self._now, self._past, _MEMORY_BEFORE)
        self._refine(_ACROSS_RATE if self._age % _ACROSS_PERIOD == 0 else 0.0)
        consistency.hold_disparity(self._now, self._past, _MEMORY_AFTER)
        self._check()
        consistency.hold_weight(self._now, self._past)
        if abs(self.usable - usable) > _UNSETTLED:
            self._search_due = self._age + 1

    def _review(self) -> None:
        """Choose the matcher's blur by trying both."""
        shares = []
        for soft in self._soft, not self._soft:
            self._match(soft)
            self._refine(0.0)
            self._check()
            shares.append(self.usable)
        self._soft ^= shares[1] > shares[0] + _CLEAR_GAIN

    def _match_changes(self) -> None:
        """Carry the field over, and search again where the first picture has changed."""
        if not self.search:
            return
        for plane in DISPARITY, VISIBLE:
            self._now[plane] = self._past[plane]
        top, bottom, left, right = consistency.changed_box(self._now, self._past, self._pan)
        if top < bottom:
            across, down = (round(_MARGIN + _SHADOW * abs(part)) for part in self._direction)
            self._match(self._soft, np.s_[max(top - down, 0) : bottom + down, max(left - across, 0) : right + across])

    def _match(self, soft: bool, box: Box = np.s_[:, :]) -> None:
        if self._matcher is None:
            return
        lights = self._first.cell_light, self._source.cell_light
        factors = 2 * self._first.factor, 2 * self._source.factor
        steps, visible = self._matcher.match(lights, factors, self.gain, soft, box)
        np.multiply(steps, np.float32(self._matcher.step / self._pixel), out=self._now[DISPARITY][box])
        self._now[VISIBLE][box] = visible

    def _locate(self) -> None:
        refine.locate(self._lines, self._now[DISPARITY], self._across, self._source.size, self._mesh, self._inside)
        np.multiply(self._now[VISIBLE], self._inside, out=self._visible)

    def _fit_gain(self, ours: np.ndarray, theirs: np.ndarray) -> float:
        """Put the gain that varies slowly over the picture, as vignetting does, into the mesh. Give the overall one."""
        filters.sample(theirs, self._mesh, 2.0, self._seen)
        means = refine.weigh_light(ours, self._seen, self._visible, self._sums)
        filters.blur_each(self._sums, _BROAD, self._spare)
        refine.local_gain(self._sums, means, self._mesh[remap.GAIN])
        return float(np.sqrt(means[0] / means[1]))

    def _warp(self, blurs: int) -> None:
        remap.remap_light(self._source.light, self._mesh[: remap.WEIGHT], (2.0, 2.0), self._warped)
        for index, spacing in enumerate(consistency.SPACINGS[:blurs]):
            filters.blur(self._blurs[index - 1] if index else self._warped, spacing, self._blurs[index])

    def _refine(self, across_rate: float) -> None:
        self._locate()
        self.gain = self._fit_gain(self._first.cell_light, self._source.cell_light)
        if not self.search:
            return
        self._warp(3)
        refine.measure(self._ours, self._blurs[1], self._blurs[2], self._direction, self._moments)
        for index in (refine.ERROR_BLUR, refine.BLUR_BLUR):
            filters.blur(self._moments[index], 1, self._sums[index])
        refine.propose(self._moments, self._sums, self._now[DISPARITY], self._visible, self._votes)
        refine.spread(self._votes, self._first.cell_light, self._spare, self._now[DISPARITY])
        if across_rate:
            filters.blur_each(self._votes[2:], _BROADER, self._spare)
            refine.step_across(self._votes[2:], across_rate, self._across)

    def _check(self) -> None:
        now = self._now
        self._locate()
        self._warp(len(consistency.SPACINGS))
        consistency.compare(self._ours, self._blurs, now[DISPARITY], self._energies)
        filters.blur_each(self._energies, _WINDOW, self._spare)
        consistency.judge(
            self._energies, self._visible, 1.0 if self.search else _CAUTION, now[WEIGHT], self._confidence
        )
        self.usable = float(self._confidence[self._first.used].mean())
        filters.halve(self._blurs[1], now[SOURCE])
        consistency.root(now[SOURCE], now[SOURCE])

    def _match_colours(self, frame: Frame, first: Frame) -> np.ndarray | float:
        """Fit each plane's gain, and give the share of its weight that each cell keeps for the likeness of its colour.

        The check sees only brightness, in which a red flower can pass for grey rock.
        """
        model = frame.colour.model
        self._gains[0] = self._mesh[remap.GAIN]
        if model == "grey":
            return 1.0
        for index in range(model == "yuv", 3):
            if model == "yuv":
                self._first.take_chroma(first, index, 1.0, self._context)
                self._source.take_chroma(frame, index, self.gain * self._first.unit / self._source.unit, self._context)
            self._fit_gain(self._first.planes[index], self._source.planes[index])
            self._gains[index] = self._mesh[remap.GAIN]
            self._tints[index] = np.sqrt(self._first.planes[index]) - np.sqrt(self._seen) * self._gains[index]
        if model == "rgb":  # to about the scale of chroma
            self._tints[1:] = (self._tints[::2] - self._tints[1]) / 2
        filters.blur_each(self._tints[1:], _TINT_WINDOW, self._spare)
        return np.clip(2 - np.abs(self._tints[1:]).max(axis=0) / _MAX_TINT, 0, 1)

    def _feather(self, kept: np.ndarray | float) -> None:
        weight = self._mesh[remap.WEIGHT]
        np.multiply(self._now[WEIGHT], kept, out=weight)
        filters.blur_each(self._mesh[remap.WEIGHT :], _FEATHER, self._spare)
        weight *= self._inside * np.float32(1 + 2 * _FAINT)
        weight -= np.float32(_FAINT)

    def _halve_mesh(self) -> None:
        for index in remap.COLUMN, remap.ROW, remap.WEIGHT:
            filters.halve(self._mesh[index], self._chroma_mesh[index])
        # Wider cells reach further across an edge in depth, so colour keeps further from where the weight fades.
        weight = self._chroma_mesh[remap.WEIGHT]
        weight -= np.float32(_FAINT_CHROMA)
        weight *= np.float32(1 / (1 - _FAINT_CHROMA))

    def _compose(self, frame: Frame, first: Frame) -> Frame:
        colour, context = frame.colour, self._context
        ours, theirs = self._first, self._source
        black = float(colour.levels[0])
        matching = context.settings.match_exposure  # the check allows for exposure either way
        if colour.subsampling != (1, 1):
            self._halve_mesh()
        planes = []
        for index, (plane, own) in enumerate(zip(frame.planes, first.planes, strict=True)):
            down, across = colour.subsampling if index else (1, 1)
            scale = ours.unit / theirs.unit if matching else 1.0
            levels = scale, -black * scale, black
            if colour.model == "yuv" and index:
                scale *= self.gain if matching else 1.0
                raised = _CHROMA_LEVEL * _step(colour)
                levels = scale, raised - colour.neutral * scale, colour.neutral - raised
            self._mesh[remap.GAIN] = self._gains[index] if matching else 1.0
            mesh = self._mesh
            side = 2 * ours.factor
            if (down, across) != (1, 1):
                mesh = self._chroma_mesh
                side *= 2
                filters.halve(self._mesh[remap.GAIN], mesh[remap.GAIN])
            wide, high = theirs.factor / across, theirs.factor / down
            places = wide, (wide - 1) / 2, high, (high - 1) / 2
            out = context.pool.take(own.shape, own.dtype)
            run_remap(context, plane, mesh, (side / down, side / across), places, levels, _TENSION, own, out)
            planes.append(out)
        return frame.with_planes(planes)


def _zoom(geometry: StereoGeometry) -> float:
    """Source pixels to one of the first, at the first's centre."""
    centre = np.array(geometry.first.shape[::-1]) / 2
    places = geometry.source_places(centre + np.array([[0, 0], [1, 0]]), geometry.middle)
    return float(np.clip(np.hypot(*(places[1] - places[0])), 1 / 16, 16))


def _epipolar_lines(geometry: StereoGeometry, points: np.ndarray, pixel: float, factor: int) -> np.ndarray:
    """For `refine.locate`: where the source shows each point, in its pixels reduced by `factor`, by disparity.

    The disparity counts from the geometry's middle one, in units of `pixel` of the rectified plane.
    """
    span = 0.15
    before, here, after = (
        (geometry.source_places(points, geometry.middle + side * span) + 0.5) / factor - 0.5 for side in (-1, 0, 1)
    )
    unit = pixel / span
    terms = here, (after - before) / 2 * unit, ((after + before) / 2 - here) * unit**2
    return np.stack([planar(term) for term in terms])


def load_kernels(colour: Colour) -> None:
    """Compile or load the kernels for frames of this colour, so that no live frame waits for them."""
    shape = 32, 32
    frame = Frame(tuple(np.zeros(size, colour.dtype) for size in colour.plane_shapes(shape)), colour)
    field = DenseField(Context(), StereoGeometry.of_homography(np.eye(3), 0.0, shape, shape))
    for _ in range(3):
        field.apply(frame, frame)
    _shrink(Context(), frame.planes[0], 2, 1.0, 0.0, np.empty((2, 16), np.float32))  # larger pictures are reduced
