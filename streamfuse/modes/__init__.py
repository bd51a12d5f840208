"""The modes: each a default method, preprocessing and a colour rule."""

from typing import TYPE_CHECKING

from ..util.registry import Registry

if TYPE_CHECKING:
    from .base import Mode

MODES: "Registry[type[Mode]]" = Registry(
    "mode",
    {
        "focus": "streamfuse.modes.focus:FocusMode",
        "thermal": "streamfuse.modes.thermal:ThermalMode",
        "exposure": "streamfuse.modes.base:ExposureMode",
        "medical": "streamfuse.modes.medical:MedicalMode",
    },
)
