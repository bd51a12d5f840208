"""Log levels, for the command line, the daemon and their worker processes.

`debug` (`-v`) says what is opened and chosen. `trace` (`-vv`) adds tracebacks and FFmpeg's messages.
"""

import logging
import re
import sys
import traceback

from ..net.redact import redact

TRACE = 5
LEVELS = {
    "error": logging.ERROR,
    "warning": logging.WARNING,
    "info": logging.INFO,
    "debug": logging.DEBUG,
    "trace": TRACE,
}

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")

_root = logging.getLogger("streamfuse")
_pinned = False


class _Tracebacks(logging.Handler):
    """Follows a warning or an error with the traceback of the exception that is being handled, if there is one."""

    def emit(self, record: logging.LogRecord) -> None:
        log_traceback()


_TRACEBACKS = _Tracebacks(logging.WARNING)


def set_level(name: str, *, pinned: bool = False) -> None:
    """A `pinned` level is a flag's, which later calls for a config file do not change."""
    global _pinned
    if pinned or not _pinned:
        _pinned = pinned
        _root.setLevel(LEVELS[name])
    (_root.addHandler if _root.isEnabledFor(TRACE) else _root.removeHandler)(_TRACEBACKS)


def level_name() -> str:
    """The level in force, to hand to a worker process."""
    return next((name for name, level in LEVELS.items() if level <= _root.getEffectiveLevel()), "trace")


def set_worker_level(name: str) -> None:
    """In a worker process, whose standard error its parent reads and redacts."""
    set_level(name)
    show_ffmpeg_messages(name == "trace")


def printable(text: str) -> str:
    """With escapes for what a terminal would obey or cannot encode, as a file's name may hold."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def log_traceback() -> None:
    """At `trace`, log the traceback of the exception that is being handled, a record for each line."""
    if (error := sys.exception()) and _root.isEnabledFor(TRACE):
        for line in filter(None, redact("".join(traceback.format_exception(error))).splitlines()):
            _root.log(TRACE, "%s", line)


def show_ffmpeg_messages(shown: bool) -> None:
    """Let FFmpeg print to standard error, secrets included: the caller must see that they are redacted.

    PyAV's bridge to `logging` is not used, since it takes the GIL on codec threads, which can deadlock.
    """
    if not shown and "av" not in sys.modules:
        return  # PyAV starts silent
    import av.logging

    if shown:
        av.logging.set_libav_level(av.logging.VERBOSE)  # beyond this it prints requests, with the encoded login
        av.logging.restore_default_callback()
    else:
        av.logging.set_level(None)
