"""Register every source to the first through a stream, in the way that the `align` setting names."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from streamfuse_kernels.registration import matching

from ..context import Context
from ..frame import Colour, Frame, Shape
from ..media.convert import convert, luma
from ..settings.fusion import FusionSettings
from .dense import DenseField
from .dense import load_kernels as load_dense_kernels
from .estimator import DENSE_WORK, Estimator, checked_homography, warn_unsure
from .homography import describe, zoom
from .lens import StereoGeometry, grid, source_places
from .rig import read_rig
from .tracker import CHECK_PERIOD
from .warper import Warper, compile_remap, compile_warp

if TYPE_CHECKING:
    from .warm_objects import WarmObjects

log = logging.getLogger(__name__)
_DEFAULT_INTERVAL = 1 / 30  # seconds, for frames whose times do not rise

_BLOCKS = 20  # along the geometric mean of the sides
_MIN_BLOCK = 8  # pixels
_MIN_MISMATCHES = 2
_FEW_MISMATCHES = 0.08 * _BLOCKS**2
_HOLD = 15  # frames for which the check goes on after the last mismatch
_MAX_SLIP = 1.2  # pixels, as the fit measures them
_SLIP_ERRORS = 4.5  # standard errors
_TOO_LITTLE = 0.3  # the usable share under which the user is warned
_PATIENCE = 90  # frames for which it must stay there
ESTIMATION = "registration"  # as optional work, it is shed only while a first start compiles its kernels
_DROP = 0.8  # of the usable share of late, under which the geometry is surveyed again


class _Monitor:
    """Compares a focus source with the first in coarse blocks, in every frame, for a tenth of a millisecond.

    Cameras side by side agree on a far scene until something near enters it. That must not show twice while a
    survey is awaited, so the source is checked from the first frame in which the blocks disagree. Cameras that are
    not synchronised slip by a few pixels whenever a pan changes its speed, which shows in a small patch of each block.
    """

    def __init__(self, warper: Warper, usual: float) -> None:
        self.usual = usual
        """The number of blocks that may disagree, as the rim of a blurred light does."""
        self.count = 0
        self._hold = 0
        self._slip_hold = 0
        side = round(np.sqrt(np.prod(warper.first)) / _BLOCKS)
        counts = np.array(warper.first) // side if side >= _MIN_BLOCK else (0, 0)
        own = int(np.clip(round(side * zoom(warper.matrix, warper.first)), 1, min(warper.source)))
        corners = grid(*counts) * side
        places = source_places(corners + (side - 1) / 2, warper.matrix, warper.distortion, warper.source)
        wanted = np.rint(places - (own - 1) / 2)
        inside = np.clip(wanted, 0, np.array(warper.source[::-1]) - own)
        self._blocks = (corners.astype(np.intp), max(side, 1)), (inside.astype(np.intp), own)
        self._seen = (np.abs(inside - wanted) <= 1).all(axis=2)
        self._means = np.zeros((2, *counts))
        quarter = max(side // 8, _MIN_BLOCK // 2)
        patch = int(np.clip(round(2 * quarter * own / max(side, 1)), 1, own))
        quarters = corners[:, :, None] + side // 2 + (grid(2, 2).reshape(4, 2) - 1) * quarter
        patches = np.rint(places + side // 2 - side / 2 - (patch - 1) / 2).clip(inside, inside + own - patch)
        self._patches = (quarters.reshape(-1, 4, 2).astype(np.intp), quarter), (patches.astype(np.intp), patch)
        self._patch_means = np.zeros((np.prod(counts), 4)), np.zeros(counts)
        self._looks = 0
        self._shift: tuple[float, float, float] | None = None  # at the first look, with its standard error

    @property
    def alarmed(self) -> bool:
        return self._hold > 0 or self._slip_hold > 0

    @property
    def mostly_agrees(self) -> bool:
        return self.count < _FEW_MISMATCHES

    def look(self, frame: Frame, first: Frame) -> None:
        alike = first.colour.model == frame.colour.model
        # Green stands in for brightness.
        planes = [one.planes[one.colour.model == "rgb"] if alike else luma(one) for one in (first, frame)]
        for plane, blocks, means in zip(planes, self._blocks, self._means, strict=True):
            matching.block_means(plane, *blocks, means)
        self._slip_hold = _HOLD if self._looks % 2 == 0 and self._has_slipped(planes) else max(self._slip_hold - 1, 0)
        self._looks += 1
        self.count = matching.count_mismatches(self._means, self._seen)
        self._hold = _HOLD if self.count >= 1.5 * self.usual + _MIN_MISMATCHES else max(self._hold - 1, 0)

    def accept(self, count: int) -> None:
        """So many blocks disagree although the cameras share a viewpoint."""
        self.usual = count
        if self.count < 1.5 * count + _MIN_MISMATCHES:
            self._hold = 0

    def is_in_place(self) -> bool:
        """Whether each quadrant was surely in place at the last look, which a turn or a zoom does not allow."""
        rows, columns = np.indices(self._seen.shape)
        quadrants = 2 * (2 * rows >= len(rows)) + (2 * columns >= rows.shape[1])
        side = self._patches[0][1]
        shifts = (matching.fit_shift(*self._patch_means, self._seen & (quadrants == each), side) for each in range(4))
        return all(math.hypot(*shift) < _MAX_SLIP for shift in shifts)

    def _has_slipped(self, planes: Sequence[np.ndarray]) -> bool:
        for plane, patches, means in zip(planes, self._patches, self._patch_means, strict=True):
            matching.block_means(plane, *patches, means)
        shift = matching.fit_shift(*self._patch_means, self._seen, self._patches[0][1])
        if self._shift is None or self._shift[2] > _MAX_SLIP:
            self._shift = shift
        slip = math.dist(shift[:2], self._shift[:2])
        return slip > max(_MAX_SLIP, _SLIP_ERRORS * math.hypot(shift[2], self._shift[2]))


@dataclass(eq=False)
class Registration:
    """How one source is registered."""

    warper: Warper
    field: DenseField | None = None
    """Takes the warper's place for a focus camera that stands apart."""
    objects: "WarmObjects | None" = None
    monitor: _Monitor | None = None
    check: DenseField | None = None
    """Takes the warper's place while the monitor is alarmed."""
    usable: float | None = None
    """Smoothed over time, while a field or the check is in use."""
    best: float = 0.0
    """The highest usable share of late."""

    @property
    def active(self) -> DenseField | None:
        return self.field or (self.check if self.monitor and self.monitor.alarmed else None)

    @property
    def name(self) -> str:
        if self.objects or (self.field and self.field.search):
            return "dense"
        return "checked" if self.active else "global" if self.warper.moved else "none"

    @property
    def distortion(self) -> float:
        if self.field:
            return self.field.geometry.source.distortion - self.field.geometry.first.distortion
        return self.warper.distortion

    @property
    def alarmed(self) -> bool:
        if self.field and self.usable is not None:
            return self.field.usable < max(_DROP * self.best, _TOO_LITTLE)
        return bool(self.monitor and self.monitor.alarmed)

    def moved(self, warper: Warper, frame: Frame, first: Frame) -> "Registration":
        """The source under another homography, which was found in these frames."""
        monitor = _Monitor(warper, 0) if self.monitor or self.field else None
        if monitor:
            monitor.look(frame, first)
        return Registration(warper, objects=self.objects, monitor=monitor)

    def apart(self, field: DenseField) -> "Registration":
        """The source as a camera that stands apart."""
        return Registration(self.warper, field)


class Aligner:
    """Registers the frames of one stream. Sources keep their sizes throughout.

    This base class is `align = "off"`: it only stretches each source to the first one's size. Every other kind of
    registration is a subclass, named in `registration.ALIGNERS`.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._dense_work = context.optional[DENSE_WORK]
        self._focus = context.settings.mode == "focus"
        self._sources: list[Registration] = []
        self._status: list[dict[str, Any]] = []
        self._count = 0
        self._poor: dict[int, int] = {}  # frames in a row in which too little of a source was usable
        self._too_far: set[int] = set()

    @classmethod
    def load_kernels(cls, colour: Colour, settings: FusionSettings, *, dense: bool = True) -> None:
        """For a live stream, load the kernels that fusing a few frames of this colour may not reach.

        Without `dense`, only those of a homography.
        """
        if settings.alignment.off:
            return
        compile_warp(colour.dtype, settings.mode)
        if dense and settings.mode in ("focus", "thermal"):
            compile_remap(colour.dtype)
        if dense and settings.mode == "focus":
            load_dense_kernels(colour)

    def apply(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """The frames, each in its own colour description, at the first one's size and in its geometry."""
        presence = self._context.presence or (1.0,) * len(frames)
        if not self._sources:
            shapes = [frame.shape for frame in frames]
            self._sources = [self._fixed(shapes[0], shapes[0]), *self._start(shapes, presence)]
            self._context.placement += 1
            self._report()
        for source, frame, share in zip(self._sources, frames, presence, strict=True):
            if source.monitor and min(share, presence[0]) >= 1:
                source.monitor.look(frame, frames[0])
        self._update(frames, presence)
        registered = [self._register(index, frames, presence) for index in range(1, len(frames))]
        self._count += 1
        return [frames[0], *registered]

    def place(self, source: int, plane: np.ndarray) -> np.ndarray:
        """A uint8 plane that spans a source, as the output shows it: 0 outside that source's field of view.

        It is 0 everywhere for a camera that stands apart, since any part of that may give way to the first.
        """
        own = self._sources[source]
        return np.zeros(own.warper.first, np.uint8) if own.field else own.warper.place(plane)

    def transform(self, source: int) -> np.ndarray:
        """The homography in use for a source. Under dense registration, that of the plane that suits the most."""
        return self._sources[source].warper.matrix

    def close(self) -> None:
        """Stop any thread."""

    def _start(self, shapes: Sequence[Shape], presence: Sequence[float]) -> list[Registration]:
        """At the first frames: the registration of each source after the first."""
        return [
            self._fixed(shapes[0], shapes[index], self._context.priors.get(index)) for index in range(1, len(shapes))
        ]

    def _update(self, frames: Sequence[Frame], presence: Sequence[float]) -> None:
        """Before each set of frames is warped: replace the registrations that are out of date."""

    def _state(self, index: int) -> str:
        """A source's state, for the status."""
        return "off"

    def _fixed(
        self, first: Shape, source: Shape, matrix: np.ndarray | None = None, distortion: float = 0.0
    ) -> Registration:
        return Registration(Warper(self._context, first, source, matrix, distortion))

    def _warm_objects(self) -> "WarmObjects":
        from .warm_objects import WarmObjects  # it needs OpenCV, which is slow to import

        return WarmObjects(self._context)

    def _register(self, index: int, frames: Sequence[Frame], presence: Sequence[float]) -> Frame:
        source = self._sources[index]
        frame = frames[index]
        warper = source.warper
        # A first source that fades is stale, and nothing can be checked against it.
        if (source.field or source.alarmed) and presence[0] >= 1 and presence[index] > 0:
            return self._apply_field(index, frame, frames[0])
        if source.usable is not None:
            source.usable = None
            self._report()
        if warper.moved or frame.shape != warper.first:
            # The heat look would show the first source as heat, so it masks the rest itself.
            filled = presence[0] > 0 and self._context.fill_outside and self._context.settings.look != "heat"
            frame = warper.apply(frame, frames[0] if filled else None)
        if source.objects and presence[0] >= 1 and not self._dense_work.refuses():
            with self._dense_work:
                return source.objects.apply(frame, frames[0])
        return frame

    def _apply_field(self, index: int, frame: Frame, first: Frame) -> Frame:
        source = self._sources[index]
        work = self._dense_work
        if work.refuses():  # the first source alone is never wrong
            source.usable = None
            self._status[index - 1]["usable"] = 0.0
            return convert(first, frame.colour)
        field = source.field or source.check
        if field is None:
            field = source.check = checked_homography(self._context, source.warper)
        if source.usable is None:
            field.forget()
        with work:
            frame = field.apply(frame, first)
        if source.usable is None:
            source.usable = source.best = field.usable
            self._report()
        source.usable += 0.1 * (field.usable - source.usable)
        source.best = max(source.usable, source.best - 0.0005)
        self._status[index - 1]["usable"] = round(source.usable, 2)
        self._poor[index] = self._poor.get(index, 0) + 1 if source.usable < _TOO_LITTLE else 0
        # A still has one frame to say it in, but a bumped camera gets the time to be registered again.
        patience = _PATIENCE if self._context.live or self._count else 0
        if self._poor[index] > patience and index not in self._too_far:
            self._too_far.add(index)
            log.warning(
                "Source %d matches the first in only %.0f%% of the picture, so it hardly helps: the cameras are too "
                "far apart for this scene, or do not look the same way.",
                index + 1,
                100 * source.usable,
            )
        return frame

    def _report(self) -> None:
        self._status = [
            {
                "source": index + 1,
                "state": self._state(index),
                "registration": source.name,
                "usable": round(source.warper.coverage if source.usable is None else source.usable, 2),
                "distortion": round(source.distortion, 3),
                **describe(source.warper.matrix, source.warper.first, source.warper.source),
            }
            for index, source in enumerate(self._sources[1:], 1)
        ]
        self._context.status["align"] = self._status
        self._context.homographies = {index: source.warper.matrix for index, source in enumerate(self._sources)}


class RigAligner(Aligner):
    """Applies the fixed geometry of a rig file, and the dense step where the file says that there is parallax."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._rig = read_rig(context.settings.align)

    def _start(self, shapes: Sequence[Shape], presence: Sequence[float]) -> list[Registration]:
        # A source that has shown nothing yet comes with another's frame. Its first own one starts a new aligner.
        self._rig.check([shape if share > 0 else None for shape, share in zip(shapes, presence, strict=True)])
        return [self._calibrated(index, shapes[0], shapes[index]) for index in range(1, len(shapes))]

    def _calibrated(self, index: int, first: Shape, shape: Shape) -> Registration:
        rig = self._rig
        if (first, shape) != (rig.shapes[0], rig.shapes[index]):
            return self._fixed(first, shape)
        optics = rig.optics.get(index)
        source = self._fixed(first, shape, rig.transforms[index], optics.distortion if optics else 0.0)
        if optics and optics.parallax and self._focus:
            level = StereoGeometry.of_homography(rig.transforms[index], optics.distortion, first, shape)
            source.field = DenseField(self._context, optics.geometry or level)
        elif optics and optics.parallax:
            source.objects = self._warm_objects()
        elif optics and self._focus:
            source.monitor = _Monitor(source.warper, _MIN_MISMATCHES)
        return source

    def _state(self, index: int) -> str:
        return "rig"


class HomographyAligner(Aligner):
    """Has each source's homography estimated, and checked periodically: on a live stream, in the background.

    `global` keeps to one homography. `auto` adds lens distortion, and in focus mode the dense field where it finds
    parallax. `dense` always adds the field, or in the other modes the moving of warm objects.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._estimator = Estimator(context, self._warn_unsure, self.load_kernels)
        self._alarms: set[int] = set()
        self._doubted: set[int] = set()  # they give way to the first source until they have been estimated
        self._time = -np.inf
        self._clock = 0.0
        self._due = -np.inf

    def close(self) -> None:
        self._estimator.close()

    def _start(self, shapes: Sequence[Shape], presence: Sequence[float]) -> list[Registration]:
        sources = super()._start(shapes, presence)
        for index, source in enumerate(sources, 1):
            self._estimator.add(index)
            if self._focus:
                source.monitor = _Monitor(source.warper, 0)
            elif self._context.settings.alignment.kind == "dense":
                source.objects = self._warm_objects()
        return sources

    def _update(self, frames: Sequence[Frame], presence: Sequence[float]) -> None:
        step = frames[0].time - self._time
        self._time = frames[0].time
        self._clock = self._time if step == np.inf else self._clock + (step if step > 0 else _DEFAULT_INTERVAL)
        if self._context.optional[ESTIMATION].shed:
            for index, source in enumerate(self._sources):
                if source.monitor and index not in self._doubted and not source.monitor.is_in_place():
                    self._doubted.add(index)
        elif presence[0] > 0 and not self._context.out_of_step:
            self._schedule(frames, [index for index in self._estimator.trackers if presence[index] > 0])
        if self._estimator.has_results:
            self._doubted.clear()
            for index, source in self._estimator.take_results().items():
                self._sources[index] = source
                self._context.placement += 1
            self._report()

    def _register(self, index: int, frames: Sequence[Frame], presence: Sequence[float]) -> Frame:
        if index in self._doubted and presence[0] >= 1:
            return convert(frames[0], frames[index].colour)
        return super()._register(index, frames, presence)

    def _state(self, index: int) -> str:
        source = self._sources[index]
        return "aligned" if source.warper.moved or source.field else self._estimator.state_in_place(index)

    def _schedule(self, frames: Sequence[Frame], present: list[int]) -> None:
        alarms = {index for index in present if self._sources[index].alarmed}
        urgent = alarms - self._alarms or any(not self._estimator.trackers[index].looked for index in present)
        self._alarms &= alarms
        if not present or (self._clock < self._due and not urgent):
            return
        if self._estimator.start(frames, {index: self._sources[index] for index in present}, self._clock, alarms):
            self._alarms = set(alarms)
            # At whole periods, so that a piece of a recording looks at the same frames as the whole does.
            self._due = ((self._clock + 1e-6) // CHECK_PERIOD + 1) * CHECK_PERIOD - 1e-6

    def _warn_unsure(self, index: int, checked: bool) -> None:
        if checked:
            self._too_far.add(index)
        warn_unsure(index, checked)
