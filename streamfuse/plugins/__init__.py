"""Stages before and after fusion."""

from typing import TYPE_CHECKING

from ..util.registry import Table

if TYPE_CHECKING:
    from .base import Stage

STAGES: "Table[type[Stage]]" = Table(
    "plug-in",
    {
        "denoise": "streamfuse.plugins.denoise:Denoise",
        "inpaint": "streamfuse.plugins.inpaint:Inpaint",
        "restore": "streamfuse.plugins.restore:Restore",
        "score": "streamfuse.plugins.score:Score",
    },
    group="streamfuse.stages",
)
