"""The `align` setting, parsed: the name of a kind of registration, or a rig file."""

import os
from dataclasses import dataclass
from typing import Self

KINDS = ("auto", "global", "dense", "off")
"""The words that `align` takes. Each has its class in `registration.ALIGNERS`."""
_MAX_RIG_BYTES = 2**16


@dataclass(frozen=True, slots=True)
class Alignment:
    kind: str
    """One of `KINDS`, or "rig"."""
    rig_file: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Any text that is not one of `KINDS` names a rig file. So do `global` and `dense`, if there is such a rig."""
        return cls(text) if text in KINDS and not (text in ("global", "dense") and _is_rig(text)) else cls("rig", text)

    @property
    def off(self) -> bool:
        return self.kind == "off"

    @property
    def estimated(self) -> bool:
        """Whether the transforms are found from the pictures."""
        return self.kind not in ("off", "rig")


def _is_rig(name: str) -> bool:
    if not os.path.isfile(name):
        return False
    try:
        with open(name, "rb") as file:
            return b"streamfuse-rig" in file.read(_MAX_RIG_BYTES).replace(b"\0", b"")  # UTF-16 too
    except OSError:
        return False
