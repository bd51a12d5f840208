"""The names of a recording's segments, and which of them to delete."""

import os
import re
import stat
import time
from contextlib import suppress
from pathlib import Path

_FIRST_LINE = "streamfuse-segments 1"
_DAY = 86_400


class Segments:
    """A hidden list beside the segments names those that we made. No other file is ever deleted, whatever its name."""

    def __init__(self, path: Path, keep_days: float | None, keep_gigabytes: float | None) -> None:
        self._path, self._list = path, path.with_name(f".{path.name}.segments")
        self._oldest = keep_days * _DAY if keep_days else float("inf")
        self._most_bytes = keep_gigabytes * 1e9 if keep_gigabytes else float("inf")
        self._retains = bool(keep_days or keep_gigabytes)
        self._name = re.compile(rf"{re.escape(path.stem)}-\d{{8}}T\d{{6}}Z(-\d+)?{re.escape(path.suffix)}")

    def next_path(self) -> Path:
        return self._path.with_stem(f"{self._path.stem}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}")

    def add(self, path: Path) -> None:
        with self._list.open("ab") as file:
            # The line break comes first, so that a line cut short by a crash spoils no other.
            file.write(b"%s\n%s" % (b"" if file.tell() else _FIRST_LINE.encode(), os.fsencode(path.name)))

    def prune(self) -> None:
        """Between segments: delete the oldest until the rest are young and small enough."""
        if not self._retains or not self._list.exists():
            return
        lines = os.fsdecode(self._list.read_bytes()).splitlines()
        if lines[:1] != [_FIRST_LINE]:
            return
        names = [name for name in lines[1:] if self._name.fullmatch(name)]
        finished = {name: facts for name in names if (facts := self._facts(name))}
        total = sum(size for _, size in finished.values())
        for name, (ended, size) in list(finished.items()):
            if total > self._most_bytes or time.time() - ended > self._oldest:
                with suppress(PermissionError):  # a segment that somebody has protected must not stop the recording
                    self._path.with_name(name).unlink(missing_ok=True)
                    del finished[name]
                    total -= size
        if list(finished) != lines[1:]:
            fresh = self._list.with_suffix(".new")
            fresh.write_bytes(os.fsencode("\n".join([_FIRST_LINE, *finished])))
            with fresh.open("rb+") as file:
                os.fsync(file.fileno())
            fresh.replace(self._list)

    def _facts(self, name: str) -> tuple[float, int] | None:
        with suppress(FileNotFoundError):
            found = self._path.with_name(name).lstat()
            if stat.S_ISREG(found.st_mode):
                return found.st_mtime, found.st_size
        return None
