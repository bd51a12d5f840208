"""An output file. It is written under a hidden name, and takes its own only when it is whole."""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError, reason
from ..frame import Frame
from ..settings.job import JobSettings
from ..sources.recording import Recording

PathName = str | os.PathLike[str]


def check_output(path: PathName, inputs: Iterable[PathName], overwrite: bool, *, folder: bool = False) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    target = Path(os.path.realpath(path))
    try:
        exists = target.exists()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {reason(error)}.") from None
    if exists:
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"The output {path} is also a source.")
        if not (target.is_dir() if folder else target.is_file()):
            raise InputError(f"The output {path} exists, and is not a {'folder' if folder else 'regular file'}.")
        if not overwrite and not (folder and not any(target.iterdir())):
            raise InputError(f"The output {path} exists; --overwrite replaces it.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist.")
    if not os.access(target if folder and exists else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is not writable.")


def staging_name(path: PathName) -> Path:
    """A fresh hidden name beside `path`, with the same extension."""
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}.streamfuse-part{target.suffix}")


def publish(temporary: Path, path: PathName) -> None:
    """Give a finished file its name. Its data reaches the disk first, or a power cut could leave the name empty."""
    with open(temporary, "rb+") as file:
        os.fsync(file.fileno())
    os.replace(temporary, os.path.realpath(path))


def discard(temporary: Path) -> None:
    if temporary.is_dir():
        shutil.rmtree(temporary, ignore_errors=True)
    else:
        temporary.unlink(missing_ok=True)


@contextmanager
def staged(path: PathName) -> Iterator[Path]:
    """Where to write the file `path`. An older file stays whole unless the block ends well."""
    temporary = staging_name(path)
    try:
        yield temporary
        publish(temporary, path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {reason(error)}.") from error
    finally:
        discard(temporary)


class FileSink(ABC):
    """Creating one checks the settings and writes nothing. `first` gives the metadata, `leader` the rate."""

    audio: tuple[Recording, float] | None = None
    """The source whose audio goes in, if this kind of file takes any, and the seconds to add to its times."""

    def __init__(self, name: str, job: JobSettings, first: Recording, leader: Recording) -> None:
        self.name = name
        self.job = job
        self.first = first
        self.leader = leader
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
        name = self.name
        number = 0
        while os.path.isfile(name) or (os.path.isdir(name) and os.listdir(name)):
            number += 1
            path = Path(self.name)
            name = str(path.with_name(f"{path.stem}.partial{number if number > 1 else ''}{path.suffix}"))
        return name
