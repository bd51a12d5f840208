"""The fusion thread of a live pipeline: take the sources' frames, synchronise them, fuse them and hand them on.

It also keeps Python's own pauses out of the latency, and its garbage out of memory.
"""

import ctypes
import gc
import logging
import sys
import threading
import time
from collections import defaultdict
from math import inf, prod
from typing import Any

import numpy as np

from ...errors import RunError
from ...frame import Frame, Shape
from ...media.audio import AudioBuffer
from ...settings.live import LiveSettings
from ...sinks.encoder import Encoders
from ...sources.live.reader import SourceReader, choose_clocks
from ...sync.live import TAKE_LEAD, FrameSet, Synchroniser
from ...util.meter import Counter, Latencies, Meter, OptionalWork
from ...util.workers import MIN_THREADED_PIXELS, STARVED_THREADS, Workers
from ..fusion import Fusion
from . import overload
from .queue import LiveQueue
from .sink_worker import SinkWorker
from .startup import Endpoints

log = logging.getLogger(__name__)

_QUEUE_DEPTH = 16
_POLL_INTERVAL = 0.1  # seconds between checks of the sources' states while no frame comes
_WINNERS_WANTED = 2.0
_WINNERS_EVERY = 0.1
_FIRST_FRAME_TIMEOUT = 3.0  # a run with a duration gives up this long after it would have ended, if nothing ever came
_SETTLING_FRAMES = 15
_REHEARSED_FRAMES = 8
_MAX_REHEARSAL = 1.0
_USUAL_RATE = 30.0
_MAX_WAIT_FOR_DECODER = 1.0  # seconds that the others wait for one that is behind, as they do for a slow network
_AUDIO_TIMEOUT = 3.0  # seconds of pictures without audio, after which that is reported

_DEFAULT_SWITCH_INTERVAL = sys.getswitchinterval()
_SHORT_SWITCH_INTERVAL = 0.001
_COLLECTION_PERIOD = 2.0
_COLLECTIONS_PER_TRIM = 5


class Engine:
    """`run` has its own thread. Others read attributes, set `sink_workers` and `offsets`, and call methods."""

    def __init__(self, settings: LiveSettings, endpoints: Endpoints, relay: bool) -> None:
        self._changed = threading.Condition()
        self.queues = [LiveQueue(_QUEUE_DEPTH, self._changed) for _ in endpoints.sources]
        self.readers = [
            SourceReader(source, index + 1, self.queues[index].send) for index, source in enumerate(endpoints.sources)
        ]
        self.sync = Synchroniser(endpoints.offsets, settings.tolerance)
        self.offsets = self._offsets_in_use = endpoints.offsets
        self.fusion = None if relay else Fusion(settings, live=True)
        self._workers = None  # unless the settings fix their number
        if self.fusion and not settings.threads:
            self._usual_threads = self.fusion.context.workers.threads
            self._workers = self.fusion.context.workers = Workers(max(self._usual_threads, STARVED_THREADS))
            self._workers.active = 1
        self.sink_workers: tuple[SinkWorker, ...] = ()
        """Another thread may replace the tuple at any time."""
        self.meter = Meter()
        self.frames = Counter()
        self.dropped = Counter()
        self.latencies = Latencies()
        self.match: FrameSet | None = None
        self.fused: Frame | None = None
        self.optional = self.fusion.context.optional if self.fusion else defaultdict(OptionalWork)
        self.overload = overload.Overload(self.optional)
        index = settings.audio_index(len(self.readers))
        self.audio = None if index is None else AudioInput(self.readers, index, self.sync.tracks[index].offset)
        self.encoders = Encoders(self.audio.buffer if self.audio else None)
        self._outputs = endpoints.outputs
        for output in self._outputs:
            output.encoders = self.encoders
        self._lost = 0  # frames that were dropped before they were paired
        self._check_due = -inf
        self._duration = settings.duration
        self._rehearsing = all(source.is_camera for source in endpoints.sources)
        self._rehearsed = 0
        self._rehearsal_end = inf
        self._halted = False
        self._winners: np.ndarray | None = None
        self._winners_asked = self._winners_made = float("-inf")

    def run(self) -> None:
        """Fuse and deliver frames until halted, the duration is over, or every source has ended."""
        began = time.monotonic()
        end = float("inf")
        collector = GarbageCollector()
        for queue in self.queues:  # cameras may have opened while kernels were compiled
            queue.forget_backlog()
        while not self._halted:
            collector.collect_if_due()
            if self.offsets is not self._offsets_in_use:
                self._use_offsets(self.offsets)
            ended = all(reader.state == "ended" for reader in self.readers)
            connecting = self._first_frames_to_come()
            match = self._next(connecting)
            now = time.monotonic()
            if now >= self._check_due:
                self._check(now)
            if not self.match and self.overload.watch_opening(now, self._stages(), self.rate):
                self._obey_overload()
            if match is None:
                if (ended and not self.sync.pending) or now > end + self.sync.wait + 1:
                    return
                if (
                    self._duration
                    and not self.match
                    and not connecting
                    and now > began + self._duration + _FIRST_FRAME_TIMEOUT
                ):
                    raise RunError(f"No source gave a picture; source 1: {self.readers[0].error}.")
                continue
            if self._rehearsing and self._rehearse(match, now):
                continue
            if self._duration and not self.match:
                end = match.time + self._duration
            elif match.time + 0.5 / self.sync.rate >= end:
                return
            if self.overload.max_rate < inf and not self.overload.admits(match.time, self.sync.rate):
                self.dropped.add()
                continue
            with self.meter:
                self.fused = self._fuse(match)
                self.match = match
                self._deliver(self.fused, match.arrived)
            self.frames.add()
            self.latencies.add(time.monotonic() - match.arrived)

    @property
    def rate(self) -> float:
        """The frames a second that the sources offer. At first they may come in a rush, which tells nothing."""
        if self.frames.count > _SETTLING_FRAMES:
            return self.sync.rate
        rate = min(self.sync.rate, self.readers[self.sync.reference].source.rate or _USUAL_RATE)
        # A file's header is written before the fastest source has been measured and has taken the lead.
        fastest = max(reader.source.rate or 0 for reader in self.readers)
        return fastest if fastest > TAKE_LEAD * rate else rate

    def halt(self) -> None:
        with self._changed:
            self._halted = True
            self._changed.notify_all()

    def winners(self) -> np.ndarray | None:
        self._winners_asked = time.monotonic()
        return self._winners

    def close(self) -> None:
        for queue in self.queues:
            queue.close()
        if self.fusion:
            self.fusion.close()

    def _use_offsets(self, offsets: list[float]) -> None:
        self._offsets_in_use = offsets
        self.sync.set_offsets(offsets)
        choose_clocks(self.readers, offsets)
        if self.audio:
            self.audio.buffer.offset = self.sync.tracks[self.audio.number - 1].offset

    def _check(self, now: float) -> None:
        """The work that is done twice a second."""
        self._check_due = now + overload.PERIOD
        if self.audio:
            self.audio.check(now)
        self.overload.update(now, self._stages(), self.rate)
        self._obey_overload()

    def _stages(self) -> list[overload.Stage]:
        stages = [
            overload.Stage(f"source {reader.number}", reader.source.meter, reader.backlog) for reader in self.readers
        ]
        stages.append(overload.Stage("fusion", self.meter))
        return stages + [overload.Stage(overload.ENCODING, encoder.meter) for encoder in self.encoders.running]

    def _obey_overload(self) -> None:
        for reader in self.readers:
            reader.source.skip_nonref = self.overload.skip_nonref
            reader.source.wants_threads = f"source {reader.number}" in self.overload.threaded
        shape = self.fused.shape if self.fused else self.readers[0].shape
        self.encoders.want_threads(self._wants_threads(overload.ENCODING, shape))
        if self._workers and self._wants_threads("fusion", shape):
            self._workers.active = self._workers.threads
        elif self._workers:
            self._workers.adapt(self.overload.loads.get("fusion", 0.0), self._usual_threads)

    def _wants_threads(self, stage: str, shape: Shape | None) -> bool:
        return stage in self.overload.threaded and shape is not None and prod(shape) >= MIN_THREADED_PIXELS

    def _first_frames_to_come(self) -> bool:
        # A reader is live a moment before its first frame gets here, so its state alone does not tell.
        pairs = zip(self.readers, self.sync.tracks, strict=True)
        return any(reader.state in ("connecting", "live") and not track.seen for reader, track in pairs)

    def _next(self, connecting: bool) -> FrameSet | None:
        with self._changed:
            pause = min(self.sync.due(connecting) - time.monotonic(), _POLL_INTERVAL)
            self._changed.wait_for(lambda: self._halted or any(queue.waiting for queue in self.queues), pause)
        backlogs = [reader.backlog for reader in self.readers]
        for index, (queue, reader) in enumerate(zip(self.queues, self.readers, strict=True)):
            behind = min(backlogs[index] - min(backlogs), _MAX_WAIT_FOR_DECODER)
            while arrival := queue.receive():
                self.sync.add(index, arrival, reader.source.rate, reader.transit + behind)
        match = self.sync.take(time.monotonic(), connecting)
        if match:
            lost = self.sync.dropped + self.queues[self.sync.reference].dropped.count
            self.dropped.add(max(0, lost - self._lost))
            self._lost = max(lost, self._lost)
        return match

    def _rehearse(self, match: FrameSet, now: float) -> bool:
        """Fuse and encode the cameras' first frames for nobody. False once that is over.

        The first use of all the buffers takes as long as several frames, and those behind it would have to wait.
        """
        self._rehearsal_end = min(self._rehearsal_end, now + _MAX_REHEARSAL)
        are_ready = all(sink_worker.is_rehearsed for sink_worker in self.sink_workers)
        if now > self._rehearsal_end or (are_ready and self._rehearsed >= _REHEARSED_FRAMES and not self.sync.pending):
            self._rehearsing = False
            self.dropped = Counter()
            return False
        with self.meter:
            fused = self._fuse(match)
        self._rehearsed += 1
        self.encoders.want_threads(self._wants_threads(overload.ENCODING, fused.shape))
        for output in self._outputs:
            output.rate = self.rate
        for sink_worker in self.sink_workers:
            sink_worker.rehearse(fused)
        return True

    def _fuse(self, match: FrameSet) -> Frame:
        if self.fusion is None:
            return next(filter(None, match.frames))
        self.fusion.context.out_of_step = match.out_of_step
        fused = self.fusion.push(match.frames, match.presence)
        now = time.monotonic()
        if now > self._winners_asked + _WINNERS_WANTED:
            self._winners = None
        elif now > self._winners_made + _WINNERS_EVERY:
            winners = self.fusion.winners()
            self._winners = None if winners is None else winners.copy()
            self._winners_made = now
        return fused

    def _deliver(self, frame: Frame, arrived: float) -> None:
        if self.audio:
            self.audio.note_track()
        for output in self._outputs:
            output.rate = self.rate
        for sink_worker in self.sink_workers:
            sink_worker.send(frame, arrived)


class AudioInput:
    """Asks one source for its audio, keeps it for the outputs, and says when none comes."""

    def __init__(self, readers: list[SourceReader], index: int, offset: float) -> None:
        self.buffer = AudioBuffer(offset)
        self.number = index + 1
        # Crops and tracks of one stream share the connection of the first of them.
        wanted = readers[index].source
        self._reader = next(one for one in readers if one.source is wanted or one.source.can_receive_for(wanted))
        self._reader.source.wants_audio = True
        self._reader.deliver_audio = self.buffer.add
        self._packets = 0
        self._heard = inf
        self._state = "waiting"
        self._warned = False

    def note_track(self) -> None:
        """A file's header must name the track before its first packet has come."""
        self.buffer.track = self.buffer.track or self._reader.source.audio_track

    def check(self, now: float) -> None:
        if self.buffer.count > self._packets:
            self._packets = self.buffer.count
            self._heard = now
            self._state = "ok"
        elif self._reader.state != "live":
            self._heard = inf
            self._state = "waiting"
        elif now > self._heard + _AUDIO_TIMEOUT:
            self._state = "missing"
            if not self._warned:
                log.warning("Source %d sends no audio, so the outputs are silent.", self.number)
            self._warned = True
        else:
            self._heard = min(self._heard, now)

    def status(self) -> dict[str, Any]:
        track = self.buffer.track
        return {"source": self.number, "state": self._state, "codec": track and track.codec}


def favour_latency() -> None:
    """Tune the interpreter for low latency, until `restore_interpreter`."""
    # A full collection of all that the imports made would hold up several frames.
    gc.collect()
    gc.freeze()
    # A frame takes the interpreter's lock dozens of times, and may wait a whole switch interval each time.
    sys.setswitchinterval(_SHORT_SWITCH_INTERVAL)


def restore_interpreter() -> None:
    gc.unfreeze()
    sys.setswitchinterval(_DEFAULT_SWITCH_INTERVAL)


class GarbageCollector:
    """A closed PyAV container is a reference cycle that holds its codec's pictures, and looks tiny to the collector."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _COLLECTION_PERIOD
        self._collections = 0

    def collect_if_due(self) -> None:
        if (now := time.monotonic()) > self._due:
            self._due = now + _COLLECTION_PERIOD
            gc.collect()  # about a millisecond, since all else is frozen
            self._collections += 1
            if self._collections % _COLLECTIONS_PER_TRIM == 0:
                _return_free_memory()


def _return_free_memory() -> None:
    """glibc keeps the holes that closed codecs leave in its heap, so a process would stay at its largest size."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
