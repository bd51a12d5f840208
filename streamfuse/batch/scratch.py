"""Workers write only to hidden folders. The batch itself names each result, so a dying worker leaves nothing."""

import hashlib
import os
import shutil
from itertools import count
from pathlib import Path

from ..sinks import kind_of_output
from ..sinks.file import discard
from ..sinks.pictures import publish_frames


class Scratch:
    """A hidden folder beside the outputs of each place, as renaming cannot cross file systems."""

    def __init__(self, folder: Path) -> None:
        # Named after the batch, so that a later run finds and removes what a killed one left.
        self._name = f".streamfuse-work-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:8]}"
        self._run = os.urandom(4).hex()
        self._folders: set[Path] = set()
        self._numbers = count(1)

    def claim(self, output: str) -> None:
        """Have `clear` sweep beside this output."""
        self._folders.add(self._beside(output))

    def temporary(self, output: str) -> str:
        """A fresh name of the same kind as `output`."""
        folder = self._beside(output)
        self._folders.add(folder)
        folder.mkdir(parents=True, exist_ok=True)
        extension = "" if kind_of_output(output) == "folder" else Path(output).suffix
        return str(folder / f"{self._run}-{next(self._numbers)}{extension}")

    def clear(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)

    def _beside(self, output: str) -> Path:
        return Path(os.path.realpath(output)).parent / self._name


def publish_output(temporary: str, output: str) -> None:
    if os.path.isdir(temporary):
        publish_frames(Path(temporary), Path(output))
        discard(Path(temporary))
    else:
        os.replace(temporary, os.path.realpath(output))
