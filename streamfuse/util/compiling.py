"""Tell the user when a pause is the one-time compilation of kernels."""

import logging
from functools import cache
from typing import Any

from numba.core import event

log = logging.getLogger(__name__)


class _Notice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given:
            self.given = True
            log.info("Compiling kernels for this processor. This takes a while once; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


@cache
def announce_compiling() -> None:
    """Log one line the first time that this process compiles a kernel."""
    event.register("numba:compile", _Notice())
