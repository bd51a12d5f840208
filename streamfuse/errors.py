"""The errors that streamfuse raises. Each message is one sentence that names the cause."""

from collections.abc import Iterable


class StreamfuseError(Exception):
    """The root of every error of streamfuse."""


class InputError(StreamfuseError, ValueError):
    """A source, an option or an output is wrong. The command line exits with 2."""


class RunError(StreamfuseError):
    """Work that had started failed. The command line exits with 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about a wrong name: the nearest right one, or else all of them."""
    from difflib import get_close_matches

    names = list(known)
    if nearest := get_close_matches(word.lower(), names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}." if names else "there are none."


def reason(error: BaseException) -> str:
    """Why something failed, without the error number and file name that OS and FFmpeg errors add."""
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
