"""The checked options of `score` and `compare`, and the frames that they take from files."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Annotated

from pydantic import Field

from ..errors import InputError
from ..frame import Frame
from ..limits import MAX_STREAMS
from ..media.convert import convert
from ..settings.job import RunSettings
from ..settings.model import Parameters
from ..sources.recording import Recording
from ..sync.offline import pair_by_time
from ..sync.offsets import time_offsets


class ScoreSettings(Parameters):
    interval: float = Field(0.0, ge=0, description="The least time between scored frames, in seconds.")
    offset: dict[Annotated[int, Field(ge=1)], float] = Field({}, description="Seconds added to source N's times.")


class CompareSettings(RunSettings):
    at: float = Field(1.0, ge=0, description="The time in a video, in seconds, of the frames to compare.")


def _check_count(count: int, minimum_count: int = 2) -> None:
    if count < minimum_count:
        raise InputError(f"At least {minimum_count} sources are needed, but got {count}.")
    if count > MAX_STREAMS:
        raise InputError(f"There are more sources than the limit of {MAX_STREAMS}.")


def _stills(recordings: Sequence[Recording], minimum_count: int = 2) -> list[tuple[str, Frame]]:
    """Every picture, with its name, of stills, folders and multi-page files."""
    pictures = list(islice(_named_pictures(recordings), MAX_STREAMS + 1))
    _check_count(len(pictures), minimum_count)
    return pictures


def compared_set(recordings: Sequence[Recording], settings: CompareSettings) -> tuple[list[str], list[Frame]]:
    """The names and pictures of one stack; or else the first time-matched set from `at` on, or the last."""
    if len(recordings) == 1 and not recordings[0].timed:
        pictures = _stills(recordings)
        return [name for name, _ in pictures], [frame.at(0) for _, frame in pictures]
    _check_count(len(recordings))
    frames: list[Frame] = []
    for frames in pair_by_time(recordings, time_offsets(settings, len(recordings))):
        if frames[0].time >= settings.at:
            break
    if not frames:
        raise InputError("The sources have no time in common: check the offsets.")
    return [recording.name for recording in recordings], frames


def scored_sets(
    fused: Recording, sources: Sequence[Recording], reference: Recording | None, offset: Mapping[int, float]
) -> tuple[list[str], Iterator[list[Frame]]]:
    """The names, and for each fused frame the frames, of the fused file, its sources and perhaps the reference."""
    references = [reference] if reference else []
    minimum_count = (
        1 if reference else 2
    )  # a restored picture has one source; without a reference, a file was forgotten
    if fused.still:
        if video := next((each for each in (*sources, *references) if each.timed and each.count != 1), None):
            raise InputError(f"{fused.name} is a still, but {video.name} is a video.")
        pictures = [
            *_named_pictures([fused]),
            *_stills(sources, minimum_count),
            *islice(_named_pictures(references), 1),
        ]
        return [name for name, _ in pictures], iter([[frame for _, frame in pictures]])
    _check_count(len(sources), minimum_count)
    if max(offset, default=1) > len(sources):
        raise InputError(f"There is an offset for source {max(offset)}, but only {len(sources)} sources.")
    # The fused video keeps the first source's times.
    shifts = [offset.get(number, 0) - offset.get(1, 0) for number in range(1, len(sources) + 1)]
    recordings = [fused, *sources, *references]
    sets = pair_by_time(recordings, [0, *shifts, *[0] * len(references)])
    return [each.name for each in recordings], _of_one_size(sets)


def _named_pictures(recordings: Sequence[Recording]) -> Iterator[tuple[str, Frame]]:
    for recording in recordings:
        one_a_file = len(recording.files) == recording.count
        for index, frame in enumerate(recording.frames()):
            yield recording.files[index] if one_a_file else f"{recording.name}, page {index + 1}", frame


def _of_one_size(sets: Iterator[list[Frame]]) -> Iterator[list[Frame]]:
    """Keep each file at its first frame's size, and cut off the row or column that an encoder added to an odd one."""
    shapes = None
    for frames in sets:
        shapes = shapes or [frame.shape for frame in frames]
        fused, *others = (convert(frame, shape=shape) for frame, shape in zip(frames, shapes, strict=True))
        rows, columns = shapes[1]
        if fused.shape == (rows + rows % 2, columns + columns % 2) != shapes[1]:
            sizes = zip(fused.planes, fused.colour.plane_shapes(shapes[1]), strict=True)
            fused = fused.with_planes(plane[: size[0], : size[1]].copy() for plane, size in sizes)
        yield [fused, *others]
