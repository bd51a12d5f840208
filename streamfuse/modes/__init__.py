"""The modes: each a default method, preprocessing and a colour rule."""

from typing import TYPE_CHECKING

from ..util.registry import Registry

if TYPE_CHECKING:
    from ..context import Context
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


def make_mode(context: "Context") -> "Mode":
    if context.settings.look == "heat":
        from .heat import HeatMode

        return HeatMode(context)
    return MODES.load(context.settings.mode)(context)
