"""The daemon's log: one line an event on standard error, with the time and without secrets."""

import logging
import os
import time
import traceback

from ..net.redact import redact
from ..util.log import level_name, set_level


class _LineFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage()
        if record.exc_info and record.exc_info[0]:
            text += f" ({record.exc_info[0].__name__})"  # its message may quote a request, token and all
            if level_name() == "trace":
                text += "".join(traceback.format_tb(record.exc_info[2]))
        if record.levelno >= logging.WARNING:
            text = f"{record.levelname.capitalize()}: {text}"
        text = " ".join(redact(text).splitlines())
        return text if "JOURNAL_STREAM" in os.environ else f"{time.strftime('%F %T')} {text}"


def start_log() -> None:
    handler = logging.StreamHandler()  # which, unlike print, survives a terminal that has gone away
    handler.setFormatter(_LineFormatter())
    for name in "streamfuse", "aiohttp", "asyncio":
        logger = logging.getLogger(name)
        logger.handlers = [handler]
        logger.propagate = False
        if name != "streamfuse":
            logger.setLevel(logging.ERROR)
    set_level("info")  # until the config file is read
