"""Score a fused file against its sources, frame by frame and in constant memory."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from ..errors import InputError
from ..frame import Frame
from ..metrics.sample import Sample
from ..metrics.table import METRICS, measure
from ..workers import usable_cores

log = logging.getLogger(__name__)

_MOST_THREADS = 4
_TIME_ERROR = 1e-3  # containers round frame times


def usable_metrics(asked: Sequence[str], frames: Sequence[Frame], *, reference: bool, still: bool) -> list[str]:
    """The metrics asked for, each of which must suit this set of frames; or else all that do."""
    shape, sources = frames[0].shape, len(frames) - 1 - reference
    lacks = {
        name: METRICS[name].lacks(shape, sources=sources, reference=reference, still=still) for name in asked or METRICS
    }
    for name in asked:
        if lacks[name]:
            raise InputError(f"The metric '{name}' needs {lacks[name]}.")
    too_small = [name for name, lack in lacks.items() if lack and "pixels" in lack]
    if too_small:
        log.warning("The picture is too small for %s.", ", ".join(too_small))
    return [name for name, lack in lacks.items() if not lack]


def check_frames(names: Sequence[str], frames: Sequence[Frame], *, reference: bool) -> None:
    """Refuse a reference of another size, and warn of sources that will score badly for no fault of the fusion."""
    sizes = [f"{frame.shape[1]}x{frame.shape[0]}" for frame in frames]
    if reference and sizes[-1] != sizes[0]:
        raise InputError(f"The reference {names[-1]} is {sizes[-1]}, but {names[0]} is {sizes[0]}.")
    for name, size, frame in zip(names[1:], sizes[1:], frames[1:], strict=True):
        if size != sizes[0]:
            log.warning("%s is %s, and is stretched to %s but not aligned.", name, size, sizes[0])
        if frame.colour.bits > 8 and 0 < int(frame.planes[0].max()) - int(frame.planes[0].min()) < 2**12:
            log.warning("%s spans little of its range, as raw thermal counts do, and is scored as it is.", name)


def score_frames(
    sets: Iterable[Sequence[Frame]], names: Sequence[str], *, reference: bool, interval: float = 0
) -> Iterator[tuple[int, float, dict[str, float]]]:
    """The number (from 1), time and scores of sets that are at least `interval` seconds apart.

    A set is the fused frame, the sources and, if `reference`, the reference.
    """
    in_time = any(METRICS[name].needs_video for name in names)

    def sample(frames: Sequence[Frame]) -> Sample:
        return Sample(frames[0], frames[1:-1], frames[-1]) if reference else Sample(frames[0], frames[1:])

    def score(number: int, now: Sequence[Frame], before: Sequence[Frame]) -> tuple[int, float, dict[str, float]]:
        return number, now[0].time, measure(names, sample(now), sample(before) if before and in_time else None)

    threads = min(usable_cores(), _MOST_THREADS)
    running: deque[Future[tuple[int, float, dict[str, float]]]] = deque()
    before: Sequence[Frame] = ()
    due = -float("inf")
    with ThreadPoolExecutor(threads, "streamfuse-score") as pool:
        for number, frames in enumerate(sets, 1):
            if frames[0].time >= due - _TIME_ERROR:
                due = frames[0].time + interval
                running.append(pool.submit(score, number, frames, before))
            if len(running) > threads:
                yield running.popleft().result()
            before = frames
        while running:
            yield running.popleft().result()
