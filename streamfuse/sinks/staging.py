"""Outputs are written under a hidden name and take their own only when whole."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError, reason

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
