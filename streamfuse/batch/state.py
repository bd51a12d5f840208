"""Which outputs a batch has made, and from what: an SQLite file in the output folder."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError, reason
from .stamps import portable, stamp

FILE_NAME = ".streamfuse-batch.sqlite"
VERSION = 1

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS made (output BLOB, stamp TEXT, fingerprint TEXT, PRIMARY KEY (output, stamp));
PRAGMA user_version = {VERSION};
"""


class State:
    """While it is open for writing, no other batch can use the folder."""

    def __init__(self, folder: Path, *, read_only: bool = False) -> None:
        self._folder, self._path = folder, folder / FILE_NAME
        in_memory = read_only and not self._path.exists()
        with self._errors(InputError):
            self._database = sqlite3.connect(":memory:" if in_memory else self._path, timeout=1, isolation_level=None)
            try:
                self._open(write=in_memory or not read_only)
            except Exception:
                self.close()
                raise

    def made_from(self, output: str) -> str | None:
        """The fingerprint of the job that made this output; None unless it is there just as a batch left it."""
        with self._errors(RunError):
            query = "SELECT fingerprint FROM made WHERE output = ? AND stamp = ?"
            row = self._database.execute(query, (self._key(output), stamp(output))).fetchone()
        return row[0] if row else None

    def record(self, output: str, finished: str, fingerprint: str) -> None:
        """Call this before the file `finished` is renamed to `output`: whenever the run dies, the state is true."""
        key = self._key(output)
        with self._errors(RunError), self._database:
            self._database.execute("BEGIN")
            self._database.execute("DELETE FROM made WHERE output = ? AND stamp != ?", (key, stamp(output)))
            self._database.execute("REPLACE INTO made VALUES (?, ?, ?)", (key, stamp(finished), fingerprint))

    def close(self) -> None:
        self._database.close()

    def _open(self, *, write: bool) -> None:
        [version] = self._database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self._path} is of version {version}, but this streamfuse reads {VERSION}: upgrade it.")
        if write:
            self._database.executescript(f"PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; {_SCHEMA} COMMIT;")

    def _key(self, output: str) -> bytes:
        return os.fsencode(portable(output, self._folder))

    @contextmanager
    def _errors(self, kind: type[InputError | RunError]) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_BUSY:
                raise kind(f"Another batch is writing to {self._folder}.") from None
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise kind(f"{self._path} is damaged: delete it, and redo the jobs with --overwrite.") from None
            raise kind(f"Cannot keep the batch's state in {self._path}: {reason(error)}.") from None
