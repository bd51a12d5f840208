"""Keep Python's own pauses out of a live pipeline's delay, and its garbage out of its memory."""

import ctypes
import gc
import sys
import time

_USUAL_TURN = sys.getswitchinterval()
_SHORT_TURN = 0.001
_SWEEP_EVERY = 2.0
_SWEEPS_TO_A_TRIM = 5


def favour_delay() -> None:
    # A full collection of all that the imports made would hold up several frames.
    gc.collect()
    gc.freeze()
    # A frame takes the interpreter's lock dozens of times, and may wait a whole turn of a busy thread at each.
    sys.setswitchinterval(_SHORT_TURN)


class Sweeper:
    """A closed PyAV container is a reference cycle that holds its codec's pictures, and looks tiny to the collector."""

    def __init__(self) -> None:
        self._due, self._sweeps = time.monotonic() + _SWEEP_EVERY, 0

    def sweep_if_due(self) -> None:
        if (now := time.monotonic()) > self._due:
            self._due = now + _SWEEP_EVERY
            gc.collect()  # about a millisecond, since all else is frozen
            self._sweeps += 1
            if self._sweeps % _SWEEPS_TO_A_TRIM == 0:
                _return_free_memory()


def _return_free_memory() -> None:
    """glibc keeps the holes that closed codecs leave in its heap, so a process would stay at its largest size."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


def restore() -> None:
    gc.unfreeze()
    sys.setswitchinterval(_USUAL_TURN)
