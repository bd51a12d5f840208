"""Stages before and after fusion."""

from typing import TYPE_CHECKING

from ..util.registry import Registry

if TYPE_CHECKING:
    from .base import Stage

STAGES: "Registry[type[Stage]]" = Registry(
    "plug-in",
    {
        "denoise": "streamfuse.plugins.denoise:Denoise",
        "inpaint": "streamfuse.plugins.inpaint:Inpaint",
        "restore": "streamfuse.plugins.restore:Restore",
        "score": "streamfuse.plugins.score:Score",
    },
    group="streamfuse.stages",
)
