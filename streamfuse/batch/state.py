"""Which outputs a batch has made, and from what: fingerprints in an SQLite file in the output folder."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError, reason
from ..settings.job import JobSettings
from ..sources.paths import PICTURE_SUFFIXES, THERMAL_SUFFIXES, VIDEO_SUFFIXES, is_collection, members

_NO_EFFECT = {"output", "depth_map", "overwrite", "threads"}

FILE_NAME = ".streamfuse-batch.sqlite"
VERSION = 1

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS made (output BLOB, stamp TEXT, fingerprint TEXT, PRIMARY KEY (output, stamp));
PRAGMA user_version = {VERSION};
"""


def stamp(name: str) -> str:
    """Of the size and time of a file, or of the media in a folder or wildcard. Renaming keeps it."""
    if is_collection(name):
        files = members(name, PICTURE_SUFFIXES | VIDEO_SUFFIXES) or members(name, THERMAL_SUFFIXES)
        return _digest([(os.path.basename(file), stamp(file)) for file in files])
    try:
        facts = os.stat(name)
    except OSError:
        return ""
    return f"{facts.st_size}:{facts.st_mtime_ns}"


def fingerprint(job: JobSettings, folder: Path) -> str:
    """Of a job's inputs and options. Defaults are left out, so that a release with new options redoes nothing."""
    values = job.model_dump(mode="json", exclude_defaults=True, exclude=_NO_EFFECT)
    text = json.dumps(values, sort_keys=True)
    for name in sorted(job.inputs, key=len, reverse=True):
        text = text.replace(json.dumps(name)[1:-1], json.dumps(portable(name, folder))[1:-1])
    return _digest([text, [stamp(name) for name in job.inputs]])


def portable(name: str, folder: Path) -> str:
    """The path from `folder`, which stays the same when both are moved or mounted elsewhere."""
    try:
        return os.path.relpath(name, folder).replace(os.sep, "/")
    except ValueError:  # on another drive
        return name


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


class State:
    """While it is open for writing, no other batch can use the folder."""

    def __init__(self, folder: Path, *, read_only: bool = False) -> None:
        self._folder = folder
        self._path = folder / FILE_NAME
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
