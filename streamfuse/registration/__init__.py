"""Registration: bring every source into the first one's geometry."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .aligner import Aligner

__all__ = ["Aligner"]


def __getattr__(name: str) -> Any:
    """Import the aligner late, so that reading a rig file does not load the kernels."""
    if name != "Aligner":
        raise AttributeError(name)
    from .aligner import Aligner

    return Aligner
