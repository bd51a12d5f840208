"""Messages for the user, on standard error and always as plain text."""

import logging
import sys


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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
