"""Fuse the pictures of several cameras into one. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, RunError, StreamfuseError

if TYPE_CHECKING:
    from .context import Context
    from .frame import Colour, Frame
    from .methods.base import Method
    from .pipeline.arrays import Fuser, fuse
    from .plugins.base import Stage
    from .settings.model import Parameters

__all__ = [
    "Colour",
    "Context",
    "Frame",
    "Fuser",
    "InputError",
    "Method",
    "Parameters",
    "RunError",
    "Stage",
    "StreamfuseError",
    "fuse",
]

# Imported on first use, so that the command line starts without numpy and numba.
_MODULES = {
    "Colour": "frame",
    "Context": "context",
    "Frame": "frame",
    "Fuser": "pipeline.arrays",
    "Method": "methods.base",
    "Parameters": "settings.model",
    "Stage": "plugins.base",
    "fuse": "pipeline.arrays",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
