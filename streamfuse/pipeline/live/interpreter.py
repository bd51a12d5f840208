"""Keep Python's own pauses out of a live pipeline's delay."""

import gc
import sys

_USUAL_TURN = sys.getswitchinterval()
_SHORT_TURN = 0.001


def favour_delay() -> None:
    # A full collection of all that the imports made would hold up several frames.
    gc.collect()
    gc.freeze()
    # A frame takes the interpreter's lock dozens of times, and may wait a whole turn of a busy thread at each.
    sys.setswitchinterval(_SHORT_TURN)


def restore() -> None:
    gc.unfreeze()
    sys.setswitchinterval(_USUAL_TURN)
