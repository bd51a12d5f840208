"""A folder of numbered PNG frames."""

import os
import re
from pathlib import Path

from ..errors import InputError
from ..frame import Frame
from ..settings.job import JobSettings
from ..sources.recording import Recording
from .file import FileSink
from .staging import staging_name
from .still import save_picture

_FRAME_NAME = re.compile(r"\d{6,}\.png")


class FrameFolder(FileSink):
    def __init__(self, name: str, job: JobSettings, first: Recording, leader: Recording) -> None:
        super().__init__(name, job, first, leader)
        self._count = 0
        if os.path.isdir(name):
            if stranger := next((entry for entry in os.listdir(name) if not _is_ours(entry)), None):
                raise InputError(f"The output folder {name} holds {stranger}, which is not an earlier frame.")
            # Inside, because the folder may be a mount point, or its parent may not be writable.
            self.temporary = staging_name(os.path.join(name, "frames"))

    def write(self, frame: Frame) -> None:
        self.temporary.mkdir(exist_ok=True)
        self._count += 1
        save_picture(self.temporary / f"{self._count:06d}.png", frame, self.first.metadata)

    def finish(self) -> None:
        pass

    def publish(self, *, partial: bool = False) -> str:
        folder = Path(self.name)
        older = {entry for entry in folder.glob("*.png") if _FRAME_NAME.fullmatch(entry.name)}
        if partial and older:
            folder = Path(self._free_name())
        if not folder.is_dir():
            self.temporary.rename(folder)
            return str(folder)
        for frame in list(self.temporary.iterdir()):
            older.discard(frame.replace(folder / frame.name))
        for frame in () if partial else older:
            frame.unlink()
        return str(folder)


def _is_ours(entry: str) -> bool:
    """Hidden files and thumbnails are left as they are."""
    return bool(_FRAME_NAME.fullmatch(entry)) or entry.startswith(".") or entry.lower() == "thumbs.db"
