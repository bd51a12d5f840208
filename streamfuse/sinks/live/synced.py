"""A file whose data reaches the disk soon after it is written, so that a power cut loses little."""

import os
import threading
from contextlib import suppress
from pathlib import Path

_EVERY = 0.5


class SyncedFile:
    """A file object for PyAV. A thread of its own waits for the disk."""

    def __init__(self, path: Path, *, replace: bool = False) -> None:
        self.path, self.size = path, 0
        self.error: OSError | None = None
        """The first failure. Raised through FFmpeg it would lose its cause, so `write` only keeps it."""
        self._file = open(path, "wb" if replace else "xb", buffering=0)  # noqa: SIM115
        self.seek, self.tell = self._file.seek, self._file.tell
        self._dirty = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_synced, name="streamfuse-disk", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> int:
        rest = memoryview(data)
        try:
            while rest and not self.error:
                written = self._file.write(rest)
                rest, self.size, self._dirty = rest[written:], self.size + written, True
        except OSError as error:
            self.error = error
        return len(data)

    def finish(self) -> None:
        self._closed.set()
        self._thread.join()
        self._file.close()

    def _keep_synced(self) -> None:
        with suppress(OSError):  # the name must be on the disk too; Windows cannot open a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        closed = False
        while not closed:
            closed = self._closed.wait(_EVERY)
            if self._dirty:
                self._dirty = False
                try:
                    os.fsync(self._file.fileno())
                except OSError as error:
                    self.error = self.error or error
