"""Compiled kernels on disk, in the folders that numba chooses.

numba's own cache misses a change in a helper that another file holds, can mix entries up when two processes write
its index, fails on a damaged file, and imports the whole compiler before it loads anything.
"""

import hashlib
import io
import os
import pickle
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.environment import _rebuild_env
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_DIGEST_BYTES = 8


class KernelCache(FunctionCache):
    """Raises if numba lacks what it replaces, and hands over to numba's own cache if a load or a save fails."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        if not (hasattr(dispatcher, "_cache") and hasattr(self, "_cache_file")):
            raise AttributeError("numba's cache interface has changed")
        self._dispatcher = dispatcher
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            signature, context = arguments
            rtsys.initialize(context)  # all that compiled code needs of numba
            return self._load_overload(signature, context)
        except Exception:
            return self._fall_back().load_overload(*arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            with suppress(OSError):  # a full disk only costs the next run its compilation
                self._save_overload(*arguments, **keywords)
        except Exception:
            self._fall_back().save_overload(*arguments, **keywords)

    def _fall_back(self) -> Any:
        self._dispatcher.enable_caching()
        return self._dispatcher._cache


class _Files:
    """One file for each signature and processor. Its name is all the index there is, and it starts with a checksum."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum = stored[:_DIGEST_BYTES]
        content = stored[_DIGEST_BYTES:]
        return _Unpickler(io.BytesIO(content)).load() if checksum == _digest(content) else None

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps(compiled)
        temporary = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            temporary.write_bytes(_digest(content) + content)
            os.replace(temporary, self._path(key))
        finally:
            temporary.unlink(missing_ok=True)
        for path in self._folder.glob("*.kernel"):
            if _edition() not in path.name:
                path.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{_edition()}.{_digest(repr(key).encode()).hex()}.kernel"


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _environment if name == _rebuild_env.__name__ else super().find_class(module, name)


def _environment(module: str, constants: Any, name: str) -> Any:
    """Only object mode reads a module's globals, and importing some of numba's modules would import SciPy."""
    return _rebuild_env("numba", constants, name)


@cache
def _edition() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    return _digest(b"".join([numba.__version__.encode(), *sources])).hex()


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).digest()
