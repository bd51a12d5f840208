"""An output of a run on files."""

import os
from abc import ABC, abstractmethod
from pathlib import Path

from ..frame import Frame
from ..settings.job import JobSettings
from ..sources.recording import Recording
from .staging import discard, publish, staging_name


class FileSink(ABC):
    """Making one checks the settings and writes nothing. `first` gives the sound and metadata, `leader` the rate."""

    def __init__(self, name: str, job: JobSettings, first: Recording, leader: Recording) -> None:
        self.name, self.job, self.first, self.leader = name, job, first, leader
        self.temporary = staging_name(name)

    @abstractmethod
    def write(self, frame: Frame) -> None: ...

    @abstractmethod
    def finish(self) -> None:
        """Complete the hidden file."""

    def publish(self, *, partial: bool = False) -> str:
        """Name the finished file, and give that name. A `partial` one never replaces an older output."""
        name = self._free_name() if partial else self.name
        publish(self.temporary, name)
        return name

    def discard(self) -> None:
        """Remove whatever has not been published."""
        discard(self.temporary)

    def _free_name(self) -> str:
        name, number = self.name, 0
        while os.path.isfile(name) or (os.path.isdir(name) and os.listdir(name)):
            number += 1
            path = Path(self.name)
            name = str(path.with_name(f"{path.stem}.partial{number if number > 1 else ''}{path.suffix}"))
        return name
