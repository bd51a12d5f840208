"""Keep Python's own pauses out of a live pipeline's delay, and its garbage out of its memory."""

import gc
import sys
import time

_USUAL_TURN = sys.getswitchinterval()
_SHORT_TURN = 0.001
_SWEEP_EVERY = 2.0


def favour_delay() -> None:
    # A full collection of all that the imports made would hold up several frames.
    gc.collect()
    gc.freeze()
    # A frame takes the interpreter's lock dozens of times, and may wait a whole turn of a busy thread at each.
    sys.setswitchinterval(_SHORT_TURN)


class Sweeper:
    """A closed PyAV container is a reference cycle that holds its codec's pictures, and looks tiny to the collector."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _SWEEP_EVERY

    def sweep_if_due(self) -> None:
        if (now := time.monotonic()) > self._due:
            self._due = now + _SWEEP_EVERY
            gc.collect()  # about a millisecond, since all else is frozen


def restore() -> None:
    gc.unfreeze()
    sys.setswitchinterval(_USUAL_TURN)
