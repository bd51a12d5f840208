"""All the pipelines of the daemon."""

import asyncio
from typing import Any

from .config import Plan
from .supervisor import Supervisor


class Fleet:
    def __init__(self) -> None:
        self.pipelines: dict[str, Supervisor] = {}
        self.config_error: str | None = None
        """Why the last reload was refused."""
        self.changed = asyncio.Event()
        """Set when a pipeline's supervision ends."""

    @property
    def finished(self) -> bool:
        return all(pipeline.finished for pipeline in self.pipelines.values())

    async def apply(self, plans: dict[str, Plan]) -> str:
        """Run these pipelines, leaving alone those that run already, and say what changed."""
        old = self.pipelines
        leaving = [pipeline for name, pipeline in old.items() if plans.get(name) != pipeline.plan]
        # All stop before any starts, because a camera or a port may pass from one pipeline to another.
        await asyncio.gather(*(pipeline.stop() for pipeline in leaving))
        self.pipelines = {name: old.get(name) or Supervisor(name, plan) for name, plan in plans.items()}
        changes = [f"stopped '{name}'" for name in old if name not in plans]
        for name, pipeline in self.pipelines.items():
            if name not in old or pipeline in leaving:
                pipeline.plan = plans[name]
                pipeline.start(may_overwrite=not old).add_done_callback(lambda _: self.changed.set())
                changes.append(f"{'restarted' if name in old else 'started'} '{name}'")
        return ", ".join(changes) or "no pipeline changed"

    def status(self) -> dict[str, Any]:
        pipelines = {name: pipeline.status() for name, pipeline in self.pipelines.items()}
        expected = [status["healthy"] for status in pipelines.values() if status["state"] != "finished"]
        return {"healthy": bool(expected) and all(expected), "config_error": self.config_error, "pipelines": pipelines}
