"""One job of a batch, and what became of it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ..settings.job import JobSettings


@dataclass(slots=True)
class Job:
    name: str
    values: dict[str, Any]
    """Its settings, not yet checked. Paths are absolute, and `sources` and `output` are lists."""
    status: Literal["waiting", "done", "skipped", "failed"] = "waiting"
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    frames: int = 0
    seconds: float = 0.0

    @property
    def sources(self) -> list[str]:
        return self.values["sources"]

    @property
    def outputs(self) -> list[str]:
        """Every file or folder that it writes."""
        depth_map = self.values.get("depth_map")
        return [*self.values["output"], *([depth_map] if isinstance(depth_map, str) else [])]

    def settings(self) -> JobSettings:
        return JobSettings.checked(self.values)

    def fail(self, error: str) -> None:
        self.status, self.error = "failed", self.error or error

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
