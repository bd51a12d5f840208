"""The `align` setting, parsed: the name of a kind of registration, or a rig file."""

from dataclasses import dataclass
from typing import Self

KINDS = ("auto", "off")
"""The words that `align` takes. Each has its class in `registration.ALIGNERS`."""


@dataclass(frozen=True, slots=True)
class Alignment:
    kind: str
    """One of `KINDS`, or "rig"."""
    rig_file: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Any text that is not one of `KINDS` names a rig file."""
        return cls(text) if text in KINDS else cls("rig", text)

    @property
    def off(self) -> bool:
        return self.kind == "off"

    @property
    def estimated(self) -> bool:
        """Whether the transforms are found from the pictures."""
        return self.kind not in ("off", "rig")
