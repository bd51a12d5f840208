"""Load a live pipeline's kernels before its first frame, by fusing generated frames.

What is not in the cache is compiled in parts, side by side in child processes. Parts that the first frames can do
without are compiled last, while the pipeline runs.
"""

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain
from subprocess import DEVNULL, PIPE
from typing import NamedTuple

import numpy as np

from ...errors import StreamfuseError
from ...frame import RGB, Colour, Frame, Shape
from ...media.convert import convert, from_array, resize, to_array
from ...registration import ALIGNERS
from ...registration.aligner import ESTIMATION
from ...registration.estimator import DENSE_WORK
from ...registration.rig import read_rig
from ...settings.fusion import FusionSettings
from ...settings.live import LiveSettings
from ...util.compiling import has_cache, is_cached
from ...util.meter import OptionalWork
from ...util.process import python_command, take_standard_streams
from ...util.workers import usable_cores
from ..fusion import Fusion, Steps, chosen_method, new_context
from .startup import mask_shape

log = logging.getLogger(__name__)

_VIDEO = Colour(model="yuv", full_range=False, subsampling=(2, 2))
_COUNTS = Colour(model="grey", bits=16)
_SHAPE = (192, 256)
_SMALL_SHAPE = (48, 64)
_SHIFT = 6  # so that registration has something to find and to undo
_NOISE = 16
_SHARES = (1.0, 1.0, 0.5, 0.0)  # of the other sources, frame by frame
_WORK_OF_PART = {"registration": ESTIMATION, "dense": DENSE_WORK}
_WARM_UP_STAGES = ("denoise", "inpaint")  # other plug-ins may write files, so they must not see frames that never were


class WarmUp(NamedTuple):
    """Covers 8-bit video and, in thermal mode, 16-bit counts. Other formats compile at their first frame."""

    settings: FusionSettings
    shapes: list[Shape]
    colours: list[Colour]
    """Of the sources after the first."""
    later: list[str]
    """The parts that the first frames can do without, in order."""

    @classmethod
    def of(cls, settings: LiveSettings) -> "WarmUp":
        fast = chosen_method(settings)[0].live
        values = {name: getattr(settings, name) for name in FusionSettings.model_fields}
        values["threads"] = 1
        values["plugins"] = {name: settings.plugins[name] for name in settings.plugins if name in _WARM_UP_STAGES}
        values["thermal_range"] = None  # generated frames have no temperatures, so a range in degrees would be refused
        shapes = [_SMALL_SHAPE] * len(settings.sources)
        has_parallax = settings.alignment.kind == "dense"
        if not fast:  # at its true size it could take minutes
            values |= {"plugins": {}, "inpaint": None, "align": "off"}
        elif rig_file := settings.alignment.rig_file:
            rig = read_rig(rig_file)
            shapes = list(rig.shapes)
            has_parallax = any(optics.parallax for optics in rig.optics.values())
        else:
            shapes = [mask_shape(settings) or _SHAPE] * len(shapes)
        colours = [_VIDEO, _COUNTS] if settings.mode == "thermal" and fast else [_VIDEO]
        later = ["conversions"] if has_parallax else ["conversions", "dense"]
        # Only in focus mode does the first source stand in for one that is not yet registered and does not agree.
        if settings.mode == "focus" and settings.alignment.estimated and not has_parallax:
            later.insert(0, "registration")
        return cls(FusionSettings.model_construct(**values), shapes, colours, later)

    @property
    def first(self) -> list[str]:
        """The parts that the first frames need, the longest first. Each part is a method."""
        return [name for name in ("dense", "method", "registration", "matching") if name not in self.later]

    def missed(self, names: Sequence[str]) -> Sequence[str]:
        """Those of these later parts that the pipeline may have to do without. In other modes it waits for them."""
        return names if self.settings.mode == "focus" and not self.settings.alignment.off else ()

    def first_frames(self) -> None:
        """All of the `first` parts, and whatever they need only together."""
        self._fuse(self.settings, without=self.later)
        # Only a recording is sure to be registered at once, and only a live stream prepares for a lost camera.
        self._fuse(self._changed(align="off"), live=True)
        if "registration" not in self.later:
            self.load_registration(dense="dense" not in self.later)

    def method(self) -> None:
        self._fuse(self._changed(align="off", match_exposure=False), shares=_SHARES[:2])

    def matching(self) -> None:
        align = self.settings.align if "registration" in self.later else "off"
        self._prepare(self._changed(align=align), without=["registration", "dense"])

    def registration(self) -> None:
        self._prepare(self._changed(match_exposure=False), without=["dense"])
        self.load_registration(dense=False)
        if "registration" in self.later:
            self._fuse(self.settings, without=["dense"])

    def conversions(self) -> None:
        warm_up_colours()

    def dense(self) -> None:
        self.load_registration(dense=True)

    def load_registration(self, dense: bool) -> None:
        for colour in self.colours:
            ALIGNERS.load(self.settings.alignment.kind).load_kernels(colour, self.settings, dense=dense)

    def _changed(self, **values: object) -> FusionSettings:
        return self.settings.model_copy(update=values)

    def _sets(self, colour: Colour, shares: Sequence[float]) -> Iterator[tuple[list[Frame], list[float]]]:
        frames = [_picture(shape, index, colour if index else _VIDEO) for index, shape in enumerate(self.shapes)]
        for step, share in enumerate(shares):
            yield [frame.at(step / 30) for frame in frames], [1.0] + [share] * (len(frames) - 1)

    def _fuse(
        self,
        settings: FusionSettings,
        *,
        without: Sequence[str] = (),
        shares: Sequence[float] = _SHARES,
        live: bool = False,
    ) -> None:
        for colour in self.colours:
            with _quietly(), closing(Fusion(settings, live=live)) as fusion:
                _set_shed(fusion.context.optional, without, True)
                for frames, presence in self._sets(colour, shares):
                    fusion.push(frames, presence)
                fusion.winners()

    def _prepare(self, settings: FusionSettings, *, without: Sequence[str]) -> None:
        """The steps before the method, without plug-ins."""
        settings = settings.model_copy(update={"plugins": {}, "inpaint": None, "denoise": False})
        for colour in self.colours:
            context = new_context(settings, shapes=dict(enumerate(self.shapes)))
            _set_shed(context.optional, without, True)
            with _quietly(), closing(Steps(context, mixed_colours=colour != _VIDEO)) as steps:
                for frames, presence in self._sets(colour, _SHARES):
                    context.presence = tuple(presence)
                    steps.prepare(frames)


def warm_up(settings: LiveSettings) -> None:
    """Load all the kernels for these settings, on this thread."""
    parts = WarmUp.of(settings)
    parts.first_frames()
    for name in parts.later:
        getattr(parts, name)()


def warm_up_colours() -> None:
    """The conversions that sources, encoders and previews may need."""
    for colour in _VIDEO, RGB, _COUNTS:
        picture = convert(from_array(np.zeros(_SMALL_SHAPE, np.uint8)), colour)
        to_array(convert(picture, _VIDEO))


class KernelLoader:
    """Gets one pipeline its kernels as early as it can. A part that fails in a child is compiled in this process."""

    def __init__(self, optional: Mapping[str, OptionalWork]) -> None:
        """Of the `optional` work, that whose kernels are not yet ready is kept shed."""
        self._optional = optional
        self._children: list[_Compiler] = []
        self._closed = False
        self._lock = threading.Lock()

    def load(self, settings: LiveSettings, on_idle_core: Callable[[], None]) -> None:
        """Returns when the first frames can be fused. If that takes long, `on_idle_core` is called towards the end."""
        if os.environ.get("STREAMFUSE_COMPILE") == "serial" or not has_cache():
            warm_up(settings)
            return
        parts = WarmUp.of(settings)
        if not is_cached(parts.first_frames):
            self._compile_side_by_side(parts, on_idle_core)
            parts.first_frames()
        elif later := [name for name in parts.later if not is_cached(getattr(parts, name))]:
            _set_shed(self._optional, parts.missed(later), True)
            _start(self._compile_later, parts, later)

    def close(self) -> None:
        """Stop compiling. The kernels that are done stay in the cache."""
        with self._lock:
            self._closed = True
            for child in self._children:
                child.kill()

    def _compile_side_by_side(self, parts: WarmUp, on_idle_core: Callable[[], None]) -> None:
        waiting = deque(parts.first)
        own = waiting.popleft()
        _set_shed(self._optional, parts.missed(parts.later), True)
        children = [self._new_child(parts) for _ in range(min(usable_cores() - 1, len(waiting)))]
        threads = [_start(child.compile, _taken(waiting)) for child in children]
        later = _start(self._compile_later, parts, parts.later, *children[:1], *threads[:1]) if children else None
        for name in chain([own], _taken(waiting)):
            getattr(parts, name)()
        on_idle_core()
        for thread in threads:
            thread.join()
        for child in children[1:]:
            child.close()
        if not later:
            _start(self._compile_later, parts, parts.later)

    def _compile_later(
        self, parts: WarmUp, names: list[str], child: "_Compiler | None" = None, after: threading.Thread | None = None
    ) -> None:
        if after:
            after.join()
        with closing(child or self._new_child(parts)) as child:
            child.give_way()
            for name in names:
                child.compile([name])
                if self._closed:
                    return
                try:
                    if name == "conversions":
                        warm_up_colours()
                    else:
                        parts.load_registration(dense=name == "dense")
                finally:
                    _set_shed(self._optional, [name], False)
        log.debug("All kernels are ready.")

    def _new_child(self, parts: WarmUp) -> "_Compiler":
        with self._lock:
            self._children.append(child := _Compiler(parts))
            if self._closed:
                child.kill()
        return child


class _Compiler:
    """A child that runs `serve`. If it cannot start, or dies, it compiles nothing and raises nothing."""

    def __init__(self, parts: WarmUp) -> None:
        self._process = None
        self._greeting = pickle.dumps(parts)
        command = python_command("-c", f"from {__name__} import serve; serve()")
        with suppress(OSError):
            # Not in a session of its own, as Linux weighs priorities only within one.
            self._process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)

    def compile(self, names: Iterable[str]) -> None:
        if not (self._process and self._process.stdin and self._process.stdout):
            return
        with suppress(OSError):
            for name in names:
                self._process.stdin.write(self._greeting + pickle.dumps(name))
                self._process.stdin.flush()
                self._greeting = b""
                if not self._process.stdout.read(1):
                    return

    def give_way(self) -> None:
        """From now on, use only the CPU time that the pipeline leaves."""
        if self._process and self._process.poll() is None and sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def close(self) -> None:
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()


def serve() -> None:
    """In a child: take a `WarmUp`, and then compile each part that is named. It ends at once with its parent."""
    from_parent, to_parent = take_standard_streams()
    messages: queue.SimpleQueue[object] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(from_parent))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    parts = messages.get()
    while True:
        getattr(parts, str(messages.get()))()
        to_parent.write(b".")
        to_parent.flush()


def _start(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, name="streamfuse-compile", daemon=True)
    thread.start()
    return thread


def _set_shed(optional: Mapping[str, OptionalWork], parts: Iterable[str], shed: bool) -> None:
    for name in parts:
        if name in _WORK_OF_PART:
            optional[_WORK_OF_PART[name]].shed = shed


def _taken(waiting: deque[str]) -> Iterator[str]:
    """Items from a queue that other threads take from too."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _picture(shape: Shape, index: int, colour: Colour) -> Frame:
    rows, columns = shape
    blocks = np.random.default_rng(0).integers(60, 180, (24, 32), np.uint8)
    shift = _SHIFT * bool(index)
    grey = resize(blocks, (rows, columns + _SHIFT))[:, shift : shift + columns]
    noise = np.random.default_rng(index).integers(shift, shift + _NOISE, shape, np.uint8)
    planes = [np.full(size, colour.neutral, colour.dtype) for size in colour.plane_shapes(shape)]
    planes[0][...] = (grey + noise).astype(colour.dtype) * ((colour.peak + 1) // 256)
    return Frame(tuple(planes), colour)


@contextmanager
def _quietly() -> Iterator[None]:
    """What is wrong with the settings is reported when it shows on real frames."""
    logs = [logging.getLogger(f"streamfuse.{part}") for part in ("registration", "preprocess", "modes", "plugins")]
    levels = [each.level for each in logs]
    try:
        for each in logs:
            each.setLevel(logging.ERROR)
        with suppress(StreamfuseError):
            yield
    finally:
        for each, level in zip(logs, levels, strict=True):
            each.setLevel(level)
