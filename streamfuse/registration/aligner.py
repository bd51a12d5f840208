"""Register every source to the first: through a stream, or one picture at a time for a focus stack."""

import logging
import threading
import time
from collections.abc import Sequence

import numpy as np

from ..context import Context
from ..frame import Colour, Frame, Shape
from ..media.convert import luma
from .estimate import ALIKE_MODES, Pair
from .homography import describe, fault_of, stretch
from .pyramid import ImagePyramid
from .rig import read_rig
from .tracker import CHECK_PERIOD, Tracker
from .warper import Warper, compile_warp

log = logging.getLogger(__name__)
_DEFAULT_INTERVAL = 1 / 30  # seconds, for frames whose times do not rise
_LIVE_IDLE = 9  # times the work done, so that estimation takes at most a tenth of a core


def warn_unsure(index: int) -> None:
    log.warning(
        "Source %d could not be aligned with certainty, so it is left as it is. If its edges show double, "
        "make a rig file with streamfuse calibrate; if not, align 'off' silences this.",
        index + 1,
    )


class Aligner:
    """Registers the frames of one stream. Sources keep their sizes throughout.

    This base class is `align = "off"`: it only stretches each source to the first one's size. Every other kind of
    registration is a subclass, named in `registration.ALIGNERS`.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._warpers: list[Warper] = []

    @classmethod
    def load_kernels(cls, colour: Colour) -> None:
        """Before a live stream starts, load the kernels that fusing a few frames of this colour may not reach."""

    def apply(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """The frames, each in its own colour description, at the first one's size and in its geometry."""
        presence = self._context.presence or (1.0,) * len(frames)
        if not self._warpers:
            shapes = [frame.shape for frame in frames]
            matrices = self._start(shapes, presence)
            self._warpers = [Warper(self._context, shapes[0], *pair) for pair in zip(shapes, matrices, strict=True)]
            self._context.placement += 1
            self._report()
        self._update(frames, presence)
        first = frames[0] if presence[0] > 0 else None
        return [
            warper.apply(frame, first) if warper.moved or frame.shape != warper.first else frame
            for warper, frame in zip(self._warpers, frames, strict=True)
        ]

    def place(self, source: int, plane: np.ndarray) -> np.ndarray:
        """A uint8 plane that spans a source, as the output shows it: 0 outside that source's field of view."""
        return self._warpers[source].place(plane)

    def transform(self, source: int) -> np.ndarray:
        """The homography in use for a source."""
        return self._warpers[source].matrix

    def close(self) -> None:
        """Stop any thread."""

    def _start(self, shapes: Sequence[Shape], presence: Sequence[float]) -> list[np.ndarray | None]:
        """At the first frames: each source's homography, or None to stretch it."""
        return [None] * len(shapes)

    def _update(self, frames: Sequence[Frame], presence: Sequence[float]) -> None:
        """Before each set of frames is warped: replace the warpers that are out of date."""

    def _state(self, index: int) -> str:
        """A source's state, for the status."""
        return "off"

    def _report(self) -> None:
        self._context.status["align"] = [
            {"source": index + 1, "state": self._state(index), **describe(warper.matrix, warper.first, warper.source)}
            for index, warper in enumerate(self._warpers[1:], 1)
        ]


class RigAligner(Aligner):
    """Applies the fixed homographies of a rig file."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._rig = read_rig(context.settings.align)

    def _start(self, shapes: Sequence[Shape], presence: Sequence[float]) -> list[np.ndarray | None]:
        rig = self._rig
        # A source that has shown nothing yet comes with another's frame. Its first own one starts a new aligner.
        rig.check([shape if share > 0 else None for shape, share in zip(shapes, presence, strict=True)])
        return [
            matrix if (shapes[0], shape) == (rig.shapes[0], calibrated) else None
            for shape, calibrated, matrix in zip(shapes, rig.shapes, rig.transforms, strict=True)
        ]

    def _state(self, index: int) -> str:
        return "rig"


class HomographyAligner(Aligner):
    """Estimates a homography for each source, and checks it periodically: on a live stream, in the background."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._trackers: dict[int, Tracker] = {}
        self._pending: dict[int, Warper] = {}  # from the estimating thread, which only ever adds whole warpers
        self._warned: set[int] = set()
        self._thread: threading.Thread | None = None
        self._closed = False
        self._estimated = False
        self._time = -np.inf
        self._clock = 0.0
        self._due = -np.inf
        self._idle_until = 0.0

    @classmethod
    def load_kernels(cls, colour: Colour) -> None:
        compile_warp(colour.dtype)  # the estimating thread may not have got this far

    def close(self) -> None:
        self._closed = True
        if self._thread:
            self._thread.join(2.0)

    def _start(self, shapes: Sequence[Shape], presence: Sequence[float]) -> list[np.ndarray | None]:
        self._trackers = {index: Tracker() for index in range(1, len(shapes))}
        return super()._start(shapes, presence)

    def _update(self, frames: Sequence[Frame], presence: Sequence[float]) -> None:
        step = frames[0].time - self._time
        self._time = frames[0].time
        self._clock = self._time if step == np.inf else self._clock + (step if step > 0 else _DEFAULT_INTERVAL)
        if self._trackers and presence[0] > 0:
            self._schedule(frames, [index for index in self._trackers if presence[index] > 0])
        if self._estimated:
            self._estimated = False
            for index in list(self._pending):
                self._warpers[index] = self._pending.pop(index)
                self._context.placement += 1
            self._report()

    def _state(self, index: int) -> str:
        tracker = self._trackers[index]
        if self._warpers[index].moved:
            return "aligned"
        if index in self._warned and not tracker.sure:
            return "unsure"
        return "agrees" if tracker.sure and tracker.matrix is None else "waiting"

    def _schedule(self, frames: Sequence[Frame], present: list[int]) -> None:
        newcomer = any(not self._trackers[index].looked for index in present)
        if not present or (self._clock < self._due and not newcomer):
            return
        if not self._context.live:
            self._estimate(frames, present, self._clock)
        elif time.monotonic() < self._idle_until or (self._thread and self._thread.is_alive()):
            return
        else:
            arguments = list(frames), present, self._clock
            self._thread = threading.Thread(
                target=self._estimate_in_background, args=arguments, name="streamfuse-align", daemon=True
            )
            self._thread.start()
        # At whole periods, so that a piece of a recording looks at the same frames as the whole does.
        self._due = ((self._clock + 1e-6) // CHECK_PERIOD + 1) * CHECK_PERIOD - 1e-6

    def _estimate_in_background(self, frames: Sequence[Frame], present: list[int], clock: float) -> None:
        start = time.thread_time()
        try:
            self._estimate(frames, present, clock)
        except Exception as error:  # the picture goes on without it
            if 0 not in self._warned:
                self._warned.add(0)
                log.warning("Alignment failed, and keeps its last transforms: %s.", error)
        self._idle_until = time.monotonic() + min((time.thread_time() - start) * _LIVE_IDLE, 5.0)

    def _estimate(self, frames: Sequence[Frame], present: list[int], clock: float) -> None:
        alike = self._context.settings.mode in ALIKE_MODES
        first = ImagePyramid(luma(frames[0]))
        neighbour: tuple[ImagePyramid, np.ndarray] | None = None
        for index in present:
            if self._closed:
                return
            tracker = self._trackers[index]
            source = ImagePyramid(luma(frames[index]))
            before = tracker.matrix
            settled = tracker.sure
            tracker.look(Pair(first, source, alike), clock, neighbour if alike else None)
            warper = self._pending.get(index) or self._warpers[index]
            if tracker.matrix is not before:
                warper = Warper(self._context, first.shape, source.shape, tracker.matrix)
                if self._context.live:
                    compile_warp(frames[index].colour.dtype)
                self._pending[index] = warper
                if settled:
                    log.info("Source %d has moved, and is aligned anew.", index + 1)
            if tracker.sure and not settled and index in self._warned:
                log.info("Source %d is aligned now.", index + 1)
            if tracker.sure:
                neighbour = source, warper.matrix
            elif index not in self._warned:
                self._warned.add(index)
                warn_unsure(index)
        self._estimated = True


class StackAligner(Aligner):
    """Takes the pictures of a focus stack in order, and keeps only the first and the last.

    Far ends of a stack share no sharp detail, so each picture is matched with the one before it.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._alignment = context.settings.alignment
        self._rig = read_rig(self._alignment.rig_file) if self._alignment.rig_file else None
        self._first: Frame | None = None
        self._last: ImagePyramid | None = None
        self._total = np.eye(3)  # from the first picture to the last
        self._count = 0
        self._moving = self._warned = False

    def apply(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """The last frame is the next picture. The result so far, before it, is in the first one's geometry already."""
        return [*frames[:-1], self.add(frames[-1])]

    def place(self, source: int, plane: np.ndarray) -> np.ndarray:
        return plane

    def add(self, frame: Frame) -> Frame:
        """The next picture, in its own colour description, at the first one's size and in its geometry."""
        index = self._count
        self._count += 1
        if self._first is None:
            self._first = frame.with_planes(plane.copy() for plane in frame.planes)  # a caller may use its array again
        matrix = None
        if self._rig:
            self._rig.check_source(index, frame.shape)
            matrix = self._rig.transforms[index]
        elif self._alignment.estimated:
            matrix = self._follow(ImagePyramid(luma(frame).copy()), self._first, index)
        return Warper(self._context, self._first.shape, frame.shape, matrix).apply(frame, self._first)

    def finish(self) -> None:
        """After the last picture: raise an `InputError` if a rig was made for more."""
        if self._rig:
            self._rig.check([None] * self._count)

    def _follow(self, picture: ImagePyramid, first: Frame, index: int) -> np.ndarray | None:
        last = self._last
        self._last = picture
        if last is None:
            return None
        pair = Pair(last, picture, self._context.settings.mode in ALIKE_MODES)
        step = stretch(last.shape, picture.shape)
        if not pair.identical(1):
            found = pair.estimate(step)
            if found and not fault_of(found.matrix @ self._total, first.shape, picture.shape):
                # Steps too small to be worth a resampling add up, so each is kept.
                drift = found.distance(stretch(first.shape, picture.shape) @ np.linalg.inv(self._total))
                self._moving = self._moving or pair.differs(found, step) or drift > pair.tolerance(found)
                step = pair.refined(found)
            elif not self._warned:
                self._warned = True
                warn_unsure(index)
        self._total = step @ self._total
        return self._total / self._total[2, 2] if self._moving else None
