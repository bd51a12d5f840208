"""The daemon's log: one line an event on standard error, with the time and without secrets."""

import logging
import os
import time

from ..net.redact import redact


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage()
        if record.exc_info and record.exc_info[0]:
            text += f" ({record.exc_info[0].__name__})"  # its message may quote a request, token and all
        if record.levelno >= logging.WARNING:
            text = f"{record.levelname.capitalize()}: {text}"
        text = " ".join(redact(text).splitlines())
        return text if "JOURNAL_STREAM" in os.environ else f"{time.strftime('%F %T')} {text}"


def start_log() -> None:
    handler = logging.StreamHandler()  # which, unlike print, survives a terminal that has gone away
    handler.setFormatter(_Lines())
    for name in "streamfuse", "aiohttp", "asyncio":
        logger = logging.getLogger(name)
        logger.handlers = [handler]
        logger.propagate = False
        logger.setLevel(logging.INFO if name == "streamfuse" else logging.ERROR)
