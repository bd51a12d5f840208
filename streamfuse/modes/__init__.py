"""The modes: each a default method, a preparation and a colour rule."""

from typing import TYPE_CHECKING

from ..table import Table

if TYPE_CHECKING:
    from .base import Mode

MODES: "Table[type[Mode]]" = Table(
    "mode",
    {
        "focus": "streamfuse.modes.focus:FocusMode",
        "thermal": "streamfuse.modes.thermal:ThermalMode",
        "exposure": "streamfuse.modes.exposure:ExposureMode",
        "medical": "streamfuse.modes.medical:MedicalMode",
    },
)
