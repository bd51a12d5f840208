"""The one path that stills, recordings and live input take: prepare, fuse, plug-ins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..context import Context
from ..errors import InputError, RunError, StreamfuseError, reason
from ..frame import Colour, Frame, Shape, check_alike
from ..media.convert import convert
from ..methods import METHODS
from ..methods.base import Method
from ..modes import MODES
from ..plugins.chain import Chain, chosen_stages, start_method
from ..preprocess.fade import fade
from ..registration import Aligner
from ..settings.fusion import FusionSettings
from ..settings.model import Parameters
from ..util.workers import Workers, usable_cores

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
    """Whether so many stills are folded in one at a time, which keeps memory from growing with their number."""
    return stills > MAX_STILLS_AT_ONCE and settings.mode == "focus" and settings.method in (None, "focus")


def new_context(settings: FusionSettings, **fields: Any) -> Context:
    threads = settings.threads or min(usable_cores(), _MAX_DEFAULT_THREADS)
    return Context(settings=settings, workers=Workers(threads), **fields)


class _Steps:
    """Everything that keeps state about the frames of a stream."""

    def __init__(self, context: Context) -> None:
        kind, parameters = chosen_method(context.settings)
        self.mode = MODES.load(context.settings.mode)(context)
        self.aligner = Aligner(context)
        context.place = self.aligner.place
        self.method = start_method(kind, parameters, context)
        self.stages = Chain(context)


class Fusion:
    """Fuses time-matched frames, keeping state from one set to the next."""

    def __init__(self, settings: FusionSettings, *, live: bool = False) -> None:
        check_settings(settings)
        self._settings = settings
        self.context = new_context(settings, live=live)
        self._steps: _Steps | None = None
        self._pinned: dict[int, tuple[Colour, Shape]] = {}
        self._latest: dict[int, tuple[Colour, Shape]] = {}

    def push(self, frames: Sequence[Frame | None], presence: Sequence[float] | None = None) -> Frame:
        """Fuse one frame of each source; the result has the time of the first frame given.

        None stands for a source that has no picture, and `presence` (0 to 1 for each) fades sources in and out.
        A source keeps the size and colour of its first frame: later ones are converted, and state starts afresh.
        """
        layouts = self._latest | {index: (frame.colour, frame.shape) for index, frame in enumerate(frames) if frame}
        if self._steps is None or layouts != self._latest:
            self._latest, self._pinned = layouts, layouts | self._pinned
            self._steps = self._start(len(frames))
        steps = self._steps
        context = self.context
        shares = presence or [1.0] * len(frames)
        context.presence = tuple(float(share) if frame else 0.0 for frame, share in zip(frames, shares, strict=True))
        stand_in = next(frame for frame in frames if frame)
        ready: Sequence[Frame] = [
            convert(frame or stand_in, *self._pinned.get(index, ())) for index, frame in enumerate(frames)
        ]
        ready = steps.mode.match(steps.aligner.apply(steps.mode.conform(ready)))
        ready = steps.stages.before(fade(ready, context))
        return steps.stages.after(steps.mode.fuse(self._run_method, ready), ready)

    def winners(self) -> np.ndarray | None:
        """The method's map of the winning source's index for the last frame, if it has one."""
        return self._steps.method.winners() if self._steps else None

    def close(self) -> None:
        if steps := self._steps:
            self._steps = None
            steps.aligner.close()
            steps.stages.close()

    def _start(self, sources: int) -> _Steps:
        self.close()
        check_settings(self._settings, sources)
        # Transforms lead to the first source, so they mean nothing until it has shown a picture.
        aligned = 0 in self._pinned
        self.context.settings = self._settings if aligned else self._settings.model_copy(update={"align": "off"})
        self.context.shapes = {index: shape for index, (_, shape) in self._pinned.items()}
        return _Steps(self.context)

    def _run_method(self, frames: Sequence[Frame]) -> Frame:
        assert self._steps is not None
        try:
            return check_alike(self._steps.method.fuse(frames), frames[0])
        except StreamfuseError:
            raise
        except Exception as error:
            name = self._settings.method or self._settings.mode
            raise RunError(f"The method '{name}' failed: {reason(error)}.") from error
