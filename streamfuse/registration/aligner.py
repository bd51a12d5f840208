"""Register every source to the first: through a stream, or one picture at a time for a focus stack."""

import logging
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..context import Context
from ..frame import Frame
from ..media.convert import luma
from .estimate import ALIKE_MODES, Pair
from .homography import describe, fault_of, stretch
from .pyramid import ImagePyramid
from .rig import Rig, chosen_rig
from .tracker import CHECK_PERIOD, Tracker
from .warper import Warper, compile_warp

log = logging.getLogger(__name__)
_USUAL_STEP = 1 / 30  # seconds, for frames whose times do not rise
_LIVE_REST = 9  # times the work done, so that estimation takes at most a tenth of a core


def warn_unsure(index: int) -> None:
    log.warning(
        "Source %d could not be aligned with certainty, so it is left as it is. If its edges show double, "
        "make a rig file with streamfuse calibrate; if not, align 'off' silences this.",
        index + 1,
    )


class Aligner:
    """Aligns the frames of one stream as `settings.align` says. Sources keep their sizes throughout."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rig: Rig | None = chosen_rig(context.settings.align)
        self._views: list[Warper] = []
        self._trackers: dict[int, Tracker] = {}
        self._news: dict[int, Warper] = {}  # from the estimating thread, which only ever adds whole views
        self._warned: set[int] = set()
        self._thread: threading.Thread | None = None
        self._closed = self._looked = False
        self._time = -np.inf
        self._clock = 0.0
        self._due = -np.inf
        self._rested = 0.0

    def apply(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """The frames, each in its own colour description, at the first one's size and in its geometry."""
        presence = self._context.presence or (1.0,) * len(frames)
        if not self._views:
            self._start(frames, presence)
        step = frames[0].time - self._time
        self._time = frames[0].time
        self._clock = self._time if step == np.inf else self._clock + (step if step > 0 else _USUAL_STEP)
        if self._trackers and presence[0] > 0:
            self._schedule(frames, [index for index in self._trackers if presence[index] > 0])
        if self._looked:
            self._take_news()
        first = frames[0] if presence[0] > 0 else None
        return [view.apply(frame, first) for view, frame in zip(self._views, frames, strict=True)]

    def place(self, source: int, plane: np.ndarray) -> np.ndarray:
        """A uint8 plane that spans a source, as the output shows it: 0 outside that source's view."""
        return self._views[source].place(plane)

    def transform(self, source: int) -> np.ndarray:
        """The matrix in use for a source."""
        return self._views[source].matrix

    def close(self) -> None:
        self._closed = True
        if self._thread:
            self._thread.join(2.0)

    def _start(self, frames: Sequence[Frame], presence: Sequence[float]) -> None:
        shapes = [frame.shape for frame in frames]
        matrices: list[np.ndarray | None] = [None] * len(frames)
        if self._rig:
            # A source that has shown nothing yet comes with another's frame. Its first own one starts a new Aligner.
            self._rig.check([shape if share > 0 else None for shape, share in zip(shapes, presence, strict=True)])
            for index, shape in enumerate(self._rig.shapes):
                if (shapes[0], shapes[index]) == (self._rig.shapes[0], shape):
                    matrices[index] = self._rig.transforms[index]
        elif self._context.settings.align == "auto":
            self._trackers = {index: Tracker() for index in range(1, len(frames))}
        self._views = [Warper(self._context, shapes[0], *pair) for pair in zip(shapes, matrices, strict=True)]
        self._context.placement += 1
        self._report()

    def _schedule(self, frames: Sequence[Frame], present: list[int]) -> None:
        newcomer = any(not self._trackers[index].looked for index in present)
        if not present or (self._clock < self._due and not newcomer):
            return
        if not self._context.live:
            self._look(frames, present, self._clock)
        elif time.monotonic() < self._rested or (self._thread and self._thread.is_alive()):
            return
        else:
            arguments = list(frames), present, self._clock
            self._thread = threading.Thread(
                target=self._look_aside, args=arguments, name="streamfuse-align", daemon=True
            )
            self._thread.start()
        # At whole periods, so that a piece of a recording looks at the same frames as the whole does.
        self._due = ((self._clock + 1e-6) // CHECK_PERIOD + 1) * CHECK_PERIOD - 1e-6

    def _look_aside(self, frames: Sequence[Frame], present: list[int], clock: float) -> None:
        start = time.thread_time()
        try:
            self._look(frames, present, clock)
        except Exception as error:  # the picture goes on without it
            if 0 not in self._warned:
                self._warned.add(0)
                log.warning("Alignment failed, and keeps its last transforms: %s.", error)
        self._rested = time.monotonic() + min((time.thread_time() - start) * _LIVE_REST, 5.0)

    def _look(self, frames: Sequence[Frame], present: list[int], clock: float) -> None:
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
            view = self._news.get(index) or self._views[index]
            if tracker.matrix is not before:
                view = Warper(self._context, first.shape, source.shape, tracker.matrix)
                if self._context.live:
                    compile_warp(frames[index].colour.dtype)
                self._news[index] = view
                if settled:
                    log.info("Source %d has moved, and is aligned anew.", index + 1)
            if tracker.sure and not settled and index in self._warned:
                log.info("Source %d is aligned now.", index + 1)
            if tracker.sure:
                neighbour = source, view.matrix
            elif index not in self._warned:
                self._warned.add(index)
                warn_unsure(index)
        self._looked = True

    def _take_news(self) -> None:
        self._looked = False
        for index in list(self._news):
            self._views[index] = self._news.pop(index)
            self._context.placement += 1
        self._report()

    def _report(self) -> None:
        report: list[dict[str, Any]] = []
        for index, view in enumerate(self._views[1:], 1):
            state = "rig" if self._rig else "off"
            if tracker := self._trackers.get(index):
                settled = "agrees" if tracker.sure and tracker.matrix is None else "waiting"
                state = "aligned" if view.moved else "unsure" if index in self._warned and not tracker.sure else settled
            report.append({"source": index + 1, "state": state, **describe(view.matrix, view.first, view.source)})
        self._context.status["align"] = report


class StackAligner:
    """Takes the pictures of a stack in order, and keeps only the first and the last.

    Far ends of a stack share no sharp detail, so each picture is matched with the one before it.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rig = chosen_rig(context.settings.align)
        self._first: Frame | None = None
        self._last: ImagePyramid | None = None
        self._total = np.eye(3)  # from the first picture to the last
        self._count = 0
        self._moving = self._warned = False

    def add(self, frame: Frame) -> Frame:
        """The next picture, in its own colour description, at the first one's size and in its geometry."""
        index = self._count
        self._count = self._count + 1
        if self._first is None:
            self._first = frame.with_planes(plane.copy() for plane in frame.planes)  # a caller may use its array again
        matrix = None
        if self._rig:
            self._rig.check_source(index, frame.shape)
            matrix = self._rig.transforms[index]
        elif self._context.settings.align == "auto":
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
