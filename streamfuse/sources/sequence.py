"""A folder or wildcard of pictures, as the frames of a video."""

import logging
from collections.abc import Iterator

from ..errors import InputError
from ..frame import Frame
from . import open_recording, read_still
from .names import PICTURE_SUFFIXES, members
from .recording import Recording

log = logging.getLogger(__name__)


class Sequence(Recording):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.files = members(name, PICTURE_SUFFIXES)
        if not self.files:
            raise InputError(f"Cannot read {name}: there are no pictures there.")
        self.count = len(self.files)
        for path in self.files:
            try:
                first = open_recording(path)
            except InputError as error:
                failure = error
            else:
                self.pixels, self.codec, self.metadata = first.pixels, first.codec, first.metadata
                return
        raise failure

    def frames(self, start: float = 0.0, threads: int = 1) -> Iterator[Frame]:
        for index in range(min(max(int(start * self.rate), 0), len(self.files) - 1), len(self.files)):
            try:
                frame = read_still(self.files[index])
            except InputError as error:
                log.warning("Frame %d of %s is left out. %s", index + 1, self.name, error)
            else:
                yield frame.at(float(index / self.rate))
