"""The one list of steps that stills, focus stacks, recordings and live input all take."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..context import Context
from ..errors import InputError, RunError, StreamfuseError, reason
from ..frame import Colour, Frame, Shape, check_alike
from ..media.convert import convert
from ..methods import METHODS
from ..methods.base import Method
from ..modes import make_mode
from ..modes.base import Step
from ..plugins.chain import Chain, chosen_stages, start_method
from ..preprocess.fade import fade
from ..registration import make_aligner
from ..settings.fusion import FusionSettings
from ..settings.model import Parameters
from ..util.workers import Workers, usable_cores

if TYPE_CHECKING:
    from ..registration.aligner import Aligner

MAX_STILLS_AT_ONCE = 4
_MAX_DEFAULT_THREADS = 4  # past this the kernels wait for memory, and the codecs need the cores


def chosen_method(settings: FusionSettings) -> tuple[type[Method], Parameters]:
    """The method that the settings ask for, with its checked parameters. A mode's own method has the mode's name."""
    name = settings.method or settings.mode
    kind = METHODS.load(name)
    return kind, kind.Parameters.checked(settings.set, f"{name} parameter")


def check_settings(settings: FusionSettings, sources: int | None = None) -> None:
    """Raise now any `InputError` that the settings would cause with this many sources."""
    kind, _ = chosen_method(settings)
    chosen_stages(settings)
    if sources is not None and sources < kind.fewest_sources:
        raise InputError(f"Fusion needs at least {kind.fewest_sources} sources, but got {sources}.")


def is_focus_stack(settings: FusionSettings, stills: int) -> bool:
    """Whether so many stills are accumulated one at a time, which keeps memory from growing with their number."""
    return stills > MAX_STILLS_AT_ONCE and settings.mode == "focus" and settings.method in (None, "focus")


def new_context(settings: FusionSettings, **fields: Any) -> Context:
    threads = settings.threads or min(usable_cores(), _MAX_DEFAULT_THREADS)
    return Context(settings=settings, workers=Workers(threads), **fields)


class Steps:
    """The steps from a frame of each source to the fused frame, and the state that they keep through a stream."""

    def __init__(self, context: Context, aligner: "Aligner | None" = None, *, mixed_colours: bool = True) -> None:
        self.context = context
        self.aligner = aligner or make_aligner(context)
        self.plugins = Chain(context)
        self._mixed_colours = mixed_colours
        self._assemble()

    def retune(self, settings: FusionSettings) -> None:
        """Between two frames, go on under other settings. Plug-ins run on, and so does an unchanged registration."""
        context = self.context
        realign = settings.align != context.settings.align
        context.settings = settings
        if realign:
            threading.Thread(target=self.aligner.close, daemon=True).start()  # it waits for its estimate to end
            self.aligner = make_aligner(context)
        context.fill_outside = True
        self.plugins.retune()
        self._assemble()

    def _assemble(self) -> None:
        context = self.context
        mixed_colours = self._mixed_colours
        context.place = self.aligner.place
        self.mode = make_mode(context)
        self.method = start_method(*chosen_method(context.settings), context)
        self._corrects_exposure = vars(type(self.method)).get("corrects_exposure", False)  # no subclass inherits it
        self._coloured_method = self.mode.colour_rule(partial(_run_method, self.method, context.settings))
        self._sources: Sequence[Frame] = ()
        # Each step takes the frames that the one above gave: one of each source, or after `_fuse` the fused one alone.
        self._steps: list[Step] = [
            *self.mode.conform_steps(mixed_colours),
            self.aligner.apply,
            *self.mode.match_steps(mixed_colours),
            self._fade_lost_sources,
            self._plugins_before,
            self._fuse,
            self._plugins_after,
        ]

    def run(self, frames: Sequence[Frame], start: Step | None = None, stop: Step | None = None) -> Sequence[Frame]:
        """Run the steps from `start` up to but without `stop`; by default all of them."""
        begin = self._steps.index(start) if start else None
        end = self._steps.index(stop) if stop else None
        # Only the focus method itself may get a source before its exposure is corrected: no plug-in, and no fade.
        direct = self._corrects_exposure and not (start or stop or self.plugins.stages)
        self.context.deferred = {} if direct and min(self.context.presence) >= 1 else None
        self.context.blended = None
        for step in self._steps[begin:end]:
            frames = step(frames)
        self._sources = ()  # their buffers go back to the pool
        return frames

    def prepare(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        """The sources as they would be fused."""
        return self.run(frames, stop=self._fuse)

    def close(self) -> None:
        self.aligner.close()
        self.plugins.close()
        self._steps.clear()  # bound methods form a cycle, which would keep the buffers until a collection

    def _fade_lost_sources(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        return fade(frames, self.context) if min(self.context.presence) < 1 else frames

    def _plugins_before(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        return self.plugins.before(frames) if self.plugins.stages else frames

    def _fuse(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        self._sources = frames
        fused = self._coloured_method(frames)
        thermograms = self.context.thermograms
        if thermograms or fused.thermogram:
            fused = replace(fused, thermogram=thermograms[min(thermograms)] if thermograms else None)
        return [fused]

    def _plugins_after(self, fused: Sequence[Frame]) -> Sequence[Frame]:
        return [self.plugins.after(fused[0], self._sources)] if self.plugins.stages else fused


def _run_method(method: Method, settings: FusionSettings, frames: Sequence[Frame]) -> Frame:
    try:
        return check_alike(method.fuse(frames), frames[0])
    except StreamfuseError:
        raise
    except Exception as error:
        raise RunError(f"The method '{settings.method or settings.mode}' failed: {reason(error)}.") from error


class Fusion:
    """Fuses time-matched frames, keeping state from one set to the next."""

    def __init__(self, settings: FusionSettings, *, live: bool = False, still: bool = False) -> None:
        check_settings(settings)
        self._settings = self._wanted = settings
        self.context = new_context(settings, live=live, still=still)
        self._steps: Steps | None = None
        self._pinned: dict[int, tuple[Colour, Shape]] = {}
        self._latest: dict[int, tuple[Colour, Shape]] = {}

    def push(self, frames: Sequence[Frame | None], presence: Sequence[float] | None = None) -> Frame:
        """Fuse one frame of each source; the result has the time of the first frame given.

        None stands for a source that has no picture, and `presence` (0 to 1 for each) fades sources in and out.
        A source keeps the size and colour of its first frame: later ones are converted, and state starts afresh.
        """
        if self._wanted is not self._settings:
            self._settings = self._wanted
            if self._steps:
                self._steps.retune(self._usable_settings())
        layouts = self._latest | {index: (frame.colour, frame.shape) for index, frame in enumerate(frames) if frame}
        if self._steps is None or layouts != self._latest:
            self._latest = layouts
            self._pinned = layouts | self._pinned
            self._steps = self._start(len(frames))
        context = self.context
        shares = presence or [1.0] * len(frames)
        context.presence = tuple(float(share) if frame else 0.0 for frame, share in zip(frames, shares, strict=True))
        given = [frame for frame in frames if frame]
        if len(given) == len(frames) and layouts == self._pinned:
            return self._steps.run(given)[0]
        stand_in = given[0]
        pinned = [convert(frame or stand_in, *self._pinned.get(index, ())) for index, frame in enumerate(frames)]
        return self._steps.run(pinned)[0]

    def retune(self, settings: FusionSettings) -> None:
        """From any thread: fuse the next frames under these checked settings, of the same mode, method and plug-ins."""
        self._wanted = settings

    def winners(self) -> np.ndarray | None:
        """The method's map of the winning source's index for the last frame, if it has one."""
        return self._steps.method.winners() if self._steps else None

    def close(self) -> None:
        if steps := self._steps:
            self._steps = None
            steps.close()

    def _start(self, sources: int) -> Steps:
        self.close()
        check_settings(self._settings, sources)
        self.context.settings = self._usable_settings()
        self.context.shapes = {index: shape for index, (_, shape) in self._pinned.items()}
        colours = {colour for colour, _ in (*self._pinned.values(), *self._latest.values())}
        return Steps(self.context, mixed_colours=len(colours) > 1)

    def _usable_settings(self) -> FusionSettings:
        # Transforms lead to the first source, so they mean nothing until it has shown a picture.
        return self._settings if 0 in self._pinned else self._settings.model_copy(update={"align": "off"})
