"""The daemon's life: start, reload on SIGHUP, and stop on SIGTERM or Ctrl-C."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable
from pathlib import Path

from ..errors import StreamfuseError, reason
from ..net.redact import redact
from ..util.log import set_level
from .config import load_config
from .http.server import Server
from .log import start_log
from .supervisor import Supervisor

log = logging.getLogger(__name__)


def run_daemon(path: Path, on_ready: Callable[[str], None] | None = None) -> None:
    """Run until told to stop, or until every pipeline has finished. `on_ready` gets the page's address."""
    start_log()
    asyncio.run(_Daemon(path.absolute()).run(on_ready))


class _Daemon:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._supervisor = Supervisor()
        self._server = Server(self._supervisor)
        self._signals: set[str] = set()

    async def run(self, on_ready: Callable[[str], None] | None) -> None:
        for name in "SIGTERM", "SIGINT", "SIGHUP":
            with contextlib.suppress(AttributeError, NotImplementedError):  # Windows, where Ctrl-C cancels this task
                asyncio.get_running_loop().add_signal_handler(getattr(signal, name), self._on_signal, name)
        config = load_config(self._path)
        set_level(config.log_level)
        try:
            await self._server.apply(config.http)
            await self._supervisor.apply(config.pipelines)
            if on_ready:
                on_ready(self._server.url)
            while not self._supervisor.finished and self._signals <= {"SIGHUP"}:
                if self._signals:
                    self._signals.clear()
                    await self._reload()
                else:
                    await self._supervisor.changed.wait()
                    self._supervisor.changed.clear()
        finally:
            await asyncio.gather(self._supervisor.apply({}), self._server.close())
        log.info("Stopped.")

    def _on_signal(self, name: str) -> None:
        self._signals.add(name)
        self._supervisor.changed.set()

    async def _reload(self) -> None:
        try:
            config = await asyncio.to_thread(load_config, self._path)
            await self._server.apply(config.http)
        except Exception as error:  # a plug-in's check may raise anything
            self._supervisor.config_error = redact(
                str(error) if isinstance(error, StreamfuseError) else f"{reason(error)}."
            )
            log.error("Not reloaded, the old settings run on. %s", self._supervisor.config_error)
            return
        self._supervisor.config_error = None
        set_level(config.log_level)
        self._supervisor.send_log_level()
        changes = await self._supervisor.apply(config.pipelines)
        self._server.viewers.dismiss(keep=self._supervisor.pipelines)
        log.info("Reloaded: %s.", changes)
