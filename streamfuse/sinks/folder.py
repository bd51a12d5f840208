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
            check_only_frames(name)
            # Inside, because the folder may be a mount point, or its parent may not be writable.
            self.temporary = staging_name(os.path.join(name, "frames"))

    def write(self, frame: Frame) -> None:
        self.temporary.mkdir(exist_ok=True)
        self._count += 1
        save_picture(self.temporary / f"{self._count:06d}.png", frame, self.first.metadata)

    def finish(self) -> None:
        pass

    def publish(self, *, partial: bool = False) -> str:
        folder = Path(self._free_name() if partial and _frames_in(Path(self.name)) else self.name)
        publish_frames(self.temporary, folder)
        return str(folder)


def check_only_frames(folder: str) -> None:
    if stranger := next((entry for entry in os.listdir(folder) if not _is_ours(entry)), None):
        raise InputError(f"The output folder {folder} holds {stranger}, which is not an earlier frame.")


def publish_frames(temporary: Path, folder: Path) -> None:
    """Move finished frames to their folder, in place of any older ones."""
    if not folder.is_dir():
        temporary.rename(folder)
        return
    older = _frames_in(folder)
    for frame in list(temporary.iterdir()):
        older.discard(frame.replace(folder / frame.name))
    for frame in older:
        frame.unlink()


def _frames_in(folder: Path) -> set[Path]:
    return {entry for entry in folder.glob("*.png") if _FRAME_NAME.fullmatch(entry.name)}


def _is_ours(entry: str) -> bool:
    """Hidden files and thumbnails are left as they are."""
    return bool(_FRAME_NAME.fullmatch(entry)) or entry.startswith(".") or entry.lower() == "thumbs.db"
