"""Pictures from a live run: the newest in one file, or each in a folder."""

from collections.abc import Sequence
from pathlib import Path

from ...frame import Frame
from ...settings.live import OutputSettings
from ..file import check_output
from ..pictures import NumberedFrames, frames_in, write_still
from .base import Output

_STILL_INTERVAL = 1.0


class LatestStill(Output):
    """Replaced whole once a second, and at the end."""

    backlog = 15
    _unwritten: Frame | None = None
    _written = float("-inf")

    def check(self, inputs: Sequence[str]) -> None:
        check_output(self.settings.path, inputs, overwrite=True)

    def claim(self, *, overwrite: bool, resume: bool) -> None:
        check_output(self.settings.path, [], overwrite or resume)

    def write(self, frame: Frame) -> None:
        self._unwritten = frame
        if frame.time - self._written >= _STILL_INTERVAL:
            self.close()

    def close(self) -> None:
        if frame := self._unwritten:
            self._unwritten = None
            write_still(self.settings.path, frame)
            self._written = frame.time


class FrameFolder(Output):
    """`000001.png` and on. After a restart the numbers go on from the last."""

    backlog = 15

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._folder = Path(settings.path)
        self._frames = NumberedFrames(self._folder)
        self._older: set[Path] = set()

    def check(self, inputs: Sequence[str]) -> None:
        check_output(self._folder, [Path(name).parent for name in inputs], overwrite=True, folder=True)

    def claim(self, *, overwrite: bool, resume: bool) -> None:
        check_output(self._folder, [], overwrite or resume, folder=True)
        frames = frames_in(self._folder)
        if resume:
            self._frames.count = max((int(path.stem) for path in frames), default=0)
        else:
            self._older = frames

    def write(self, frame: Frame) -> None:
        while self._older:
            self._older.pop().unlink(missing_ok=True)
        self._frames.write(frame)
