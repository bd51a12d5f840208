"""A video file, written under its final name, that plays whenever the writing stops."""

import logging
import os
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from ...errors import InputError, reason
from ...frame import Frame
from ...settings.live import OutputSettings
from ..codecs import container_of
from ..staging import check_output
from .base import Output
from .movie import Movie, Recipe
from .segments import Segments
from .synced import SyncedFile

log = logging.getLogger(__name__)

# Each container is made to write what it has every half second, and needs no index at its end.
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof+frag_keyframe+skip_trailer", "frag_duration": "500000"}
_CLUSTERED = {"cluster_time_limit": "500"}
_CRASH_SAFE = {"mp4": _FRAGMENTED, "mov": _FRAGMENTED, "matroska": _CLUSTERED, "webm": _CLUSTERED}
_CRASH_SAFE |= {"mpegts": {}, "flv": {}, "nut": {}}
_KEY_SECONDS = 2.0
_HEADER_BYTES = 4096  # a file that failed within these holds no picture


class Recorder(Output):
    """After a fault, a restart or a change of size it goes on in a new file: `live-2.mp4`, `live-3.mp4`."""

    backlog = 30

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._path = Path(settings.path)
        self._form = settings.format or container_of(settings.path)
        if self._form not in _CRASH_SAFE:
            raise InputError(f"A live recording cannot be {self._form}, which a crash would ruin: use .mp4 or .mkv.")
        self._recipe = Recipe(self._form, settings)
        self._segments = Segments(self._path, settings.keep_days, settings.keep_gigabytes) if settings.segment else None
        self._replace = False
        self._file: SyncedFile | None = None
        self._movie: Movie | None = None
        self._files = 0
        self._latest: Path | None = None

    def check(self, inputs: Sequence[str]) -> None:
        if not self._segments:
            check_output(self._path, inputs, overwrite=True)

    def claim(self, *, overwrite: bool, resume: bool) -> None:
        self._recipe.try_out()
        if self._segments:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"Cannot make the folder {self._path.parent}: {reason(error)}.") from None
        check_output(self._path, [], overwrite or resume or bool(self._segments))
        self._replace = overwrite and not resume and not self._segments

    def write(self, frame: Frame) -> None:
        if movie := self._movie:
            full = frame.time - movie.start + 0.5 / self.rate >= (self.settings.segment or float("inf"))
            if full or not movie.takes(frame):
                self.close()
        if self._movie is None:
            self._file = self._create()
            options = _CRASH_SAFE[self._form] | self.settings.ffmpeg
            self._movie = Movie(self._file, self._form, options, self._recipe, frame, self.rate, _KEY_SECONDS)
        self._movie.write(frame)
        if self._file and self._file.error:
            raise self._file.error

    def close(self) -> None:
        movie, file, self._movie, self._file = self._movie, self._file, None, None
        if file is None:
            return
        try:
            if movie:
                movie.close()
        finally:
            file.finish()
            if not movie or (file.error and file.size < _HEADER_BYTES):
                file.path.unlink(missing_ok=True)
                self._files -= 1
        if file.error:
            raise file.error

    def status(self) -> dict[str, Any]:
        return {"file": self._latest and str(self._latest), "files": self._files}

    def _create(self) -> SyncedFile:
        if self._segments:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._segments.prune()
        wanted = self._segments.next_path() if self._segments else self._path
        numbered = (wanted.with_stem(f"{wanted.stem}-{number}") if number > 1 else wanted for number in count(1))
        path = wanted if self._replace else next(path for path in numbered if not os.path.lexists(path))
        self._file, self._replace = SyncedFile(path, replace=self._replace), False
        self._files += 1
        if self._segments:
            self._segments.add(path)
        elif path not in (wanted, self._latest):
            log.info("The recording goes on in %s.", path)
        self._latest = path
        return self._file
