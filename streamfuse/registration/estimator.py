"""Find out how each source of a stream is to be registered. On a live stream, a thread does it beside the frames."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..context import Context
from ..frame import Frame
from ..media.convert import luma
from ..settings.fusion import ALIKE_MODES
from .dense import DenseField
from .estimate import Pair
from .lens import StereoGeometry
from .parallax import ParallaxTracker
from .pyramid import ImagePyramid
from .tracker import Tracker
from .warper import Warper

if TYPE_CHECKING:
    from .aligner import Registration

log = logging.getLogger(__name__)

DENSE_WORK = "dense registration"
_LIVE_IDLE = 9  # times the work done, so that estimation takes at most a tenth of a core
_MAX_IDLE = 5.0
# How much better light and heat must match with lens distortion than without, by the kind of registration.
_LENS_GAINS = {"auto": 0.15, "dense": 0.0}


def warn_unsure(index: int, checked: bool) -> None:
    if checked:
        outcome = (
            "it is used only where it shows what the first shows: the cameras may be too far apart to help, or not "
            "look the same way"
        )
    else:
        outcome = (
            "it is left as it is. If its edges show double, make a rig file with streamfuse calibrate; if not, "
            "align 'off' silences this"
        )
    log.warning("Source %d could not be aligned with certainty, so %s.", index + 1, outcome)


def checked_homography(context: Context, warper: Warper) -> DenseField:
    """A field that keeps to the warper's homography, and uses the source only where it shows what the first does."""
    geometry = StereoGeometry.of_homography(warper.matrix, warper.distortion, warper.first, warper.source)
    return DenseField(context, geometry, search=False)


class Estimator:
    """Keeps each source's trackers, and makes a new registration whenever they find something new.

    `on_unsure` is called once for a source that cannot be aligned, with its index and whether it is being checked.
    `load_kernels` is that of the aligner.
    """

    def __init__(
        self, context: Context, on_unsure: Callable[[int, bool], None], load_kernels: Callable[..., None]
    ) -> None:
        self.trackers: dict[int, Tracker] = {}
        self.has_results = False
        self._context = context
        self._kind = context.settings.alignment.kind
        self._on_unsure: Callable[[int, bool], None] | None = on_unsure
        self._load_kernels = load_kernels
        self._parallax: dict[int, ParallaxTracker] = {}
        self._results: dict[int, Registration] = {}  # the thread only ever adds whole ones
        self._unsure: set[int] = set()
        self._has_failed = False
        self._thread: threading.Thread | None = None
        self._closed = False
        self._idle_until = 0.0

    def add(self, index: int) -> None:
        context = self._context
        lens_gain = _LENS_GAINS.get(self._kind) if context.settings.mode == "thermal" else None
        self.trackers[index] = Tracker(context.priors.get(index), lens_gain)
        if context.settings.mode == "focus":
            forced = self._kind == "dense"
            self._parallax[index] = ParallaxTracker(forced=forced, lens=self._kind != "global", live=context.live)

    def start(
        self, frames: Sequence[Frame], sources: "Mapping[int, Registration]", clock: float, alarms: set[int]
    ) -> bool:
        """Look at these sources, at `clock` seconds. False if a live stream cannot afford that yet."""
        if not self._context.live:
            self._estimate(frames, sources, clock, alarms)
        elif time.monotonic() < self._idle_until or (self._thread and self._thread.is_alive()) or self.has_results:
            return False
        else:
            arguments = list(frames), sources, clock, alarms
            self._thread = threading.Thread(
                target=self._estimate_in_background, args=arguments, name="streamfuse-align", daemon=True
            )
            self._thread.start()
        return True

    def take_results(self) -> "dict[int, Registration]":
        self.has_results = False
        return {index: self._results.pop(index) for index in list(self._results)}

    def state_in_place(self, index: int) -> str:
        """For the status: why a source is not moved."""
        tracker = self.trackers[index]
        if index in self._unsure and not tracker.sure:
            return "unsure"
        return "agrees" if tracker.sure and tracker.matrix is None else "waiting"

    def close(self) -> None:
        self._closed = True
        self._on_unsure = None  # a bound method, whose cycle would keep the buffers until a collection
        if self._thread:
            self._thread.join(2.0)

    def _estimate_in_background(
        self, frames: Sequence[Frame], sources: "Mapping[int, Registration]", clock: float, alarms: set[int]
    ) -> None:
        start = time.thread_time()
        try:
            self._estimate(frames, sources, clock, alarms)
        except Exception as error:  # the picture goes on without it
            self.has_results = bool(self._results)
            if not self._has_failed:
                self._has_failed = True
                log.warning("Alignment failed, and keeps its last transforms: %s.", error)
        self._idle_until = time.monotonic() + min((time.thread_time() - start) * _LIVE_IDLE, _MAX_IDLE)

    def _estimate(
        self, frames: Sequence[Frame], sources: "Mapping[int, Registration]", clock: float, alarms: set[int]
    ) -> None:
        context = self._context
        alike = context.settings.mode in ALIKE_MODES
        first: ImagePyramid | None = None
        neighbour: tuple[ImagePyramid, np.ndarray] | None = None
        for index, current in sources.items():
            if self._closed:
                return
            tracker = self.trackers[index]
            dense_already = bool(current.field and current.field.search)
            if dense_already and not self._parallax[index].due(tracker, clock, index in alarms):
                continue
            first = first or ImagePyramid(luma(frames[0]))
            source = ImagePyramid(luma(frames[index]))
            before = tracker.matrix
            settled = tracker.sure
            if not dense_already:
                tracker.look(Pair(first, source, alike), clock, neighbour if alike else None)
            latest = current
            if tracker.matrix is not before:
                latest = self._moved(current, tracker, frames[index], frames[0])
                if settled:
                    log.info("Source %d has moved, and is aligned anew.", index + 1)
            if index in self._parallax:
                latest = self._survey(index, latest, (first, source), (frames[0], frames[index]), clock)
            if latest is not current:
                if context.live:
                    is_due = index in self._parallax and not context.optional[DENSE_WORK].shed
                    dense = is_due or bool(latest.warper.distortion)
                    self._load_kernels(frames[index].colour, context.settings, dense=dense)
                self._results[index] = latest
            if tracker.sure and not settled and index in self._unsure:
                log.info("Source %d is aligned now.", index + 1)
            if tracker.sure and not tracker.distortion:
                neighbour = source, latest.warper.matrix
            if not (tracker.sure or latest.field or index in self._unsure or index in context.priors):
                self._unsure.add(index)
                if on_unsure := self._on_unsure:
                    on_unsure(index, latest.alarmed)
        self.has_results = True

    def _moved(self, source: "Registration", tracker: Tracker, frame: Frame, first: Frame) -> "Registration":
        warper = Warper(self._context, first.shape, frame.shape, tracker.matrix, tracker.distortion)
        return source.moved(warper, frame, first)

    def _survey(
        self,
        index: int,
        source: "Registration",
        pictures: tuple[ImagePyramid, ImagePyramid],
        frames: tuple[Frame, Frame],
        clock: float,
    ) -> "Registration":
        """The source as the search for parallax leaves it."""
        tracker = self.trackers[index]
        parallax = self._parallax[index]
        alarmed = source.alarmed
        monitor = source.monitor
        mismatches = monitor.count if monitor else 0
        mostly_agrees = monitor and monitor.mostly_agrees
        matrix = tracker.matrix
        opening = not parallax.looked
        if parallax.due(tracker, clock, alarmed):
            parallax.look(*pictures, tracker, clock, alarmed)
            # Something that has just come into view may be too small to match, so a new alarm stands for a while.
            agreed = parallax.agreed and (opening or parallax.settled or not alarmed)
            # The pictures of a focus stack may share too little detail to match, but they differ in few blocks.
            if monitor and (agreed or (opening and mostly_agrees)):
                monitor.accept(mismatches)
        if tracker.matrix is not matrix or (source.field and not parallax.geometry):
            source = self._moved(source, tracker, frames[1], frames[0])
        if not parallax.geometry:
            return source
        if self._kind == "global":
            return source if source.field else source.apart(checked_homography(self._context, source.warper))
        if source.field and source.field.geometry is parallax.geometry:
            return source
        return source.apart(DenseField(self._context, parallax.geometry))
