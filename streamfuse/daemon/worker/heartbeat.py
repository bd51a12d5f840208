"""What ties a pipeline's process to the daemon: its pipes, and its death when the daemon dies."""

import contextlib
import ctypes
import logging
import os
import signal
import sys
import threading

from .. import ipc

_PR_SET_PDEATHSIG = 1


def die_with(daemon: int) -> None:
    """On Linux the kernel kills us, even if we hang. Elsewhere we stop when the daemon's pipe closes."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != daemon:
            os._exit(1)


class DaemonPipe(logging.Handler):
    """Takes over standard input and output, so that nothing that a library prints or reads can garble a message."""

    def __init__(self) -> None:
        super().__init__()
        self._from = os.fdopen(os.dup(0), "rb")
        self._to = os.fdopen(os.dup(1), "wb")
        self._sending = threading.Lock()
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr

    def read(self) -> ipc.Header | None:
        return ipc.read(self._from)

    def send(self, header: ipc.Header, body: bytes = b"") -> None:
        message = ipc.pack(header, body)
        with self._sending, contextlib.suppress(OSError):  # the daemon is gone, as `read` will tell
            self._to.write(message)
            self._to.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send({"type": "log", "level": record.levelno, "text": record.getMessage()})
