"""Messages for the user, on standard error and always as plain text."""

import logging
import re
import sys

from ..redact import redact

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """With escapes for what a terminal would obey or cannot encode, as a file's name may hold."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def say(message: str) -> None:
    print(printable(redact(message)), file=sys.stderr, flush=True)


def complain(message: str) -> None:
    say(f"Error: {message}")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        say(prefix + record.getMessage())


def show_log() -> None:
    logger = logging.getLogger("streamfuse")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)
