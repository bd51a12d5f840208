"""One attempt at a source. Its own thread does all that may block, and stamps data the moment it comes."""

import threading
from collections import deque

from ...meter import Counter
from .base import Piece, Source

_SKIP_AFTER = 0.5  # seconds of undecoded data, past which decoding skips to the newest key frame
_MOST_SECONDS = 2.0  # past these, all of it is dropped, and decoding waits for the next key frame
_MOST_BYTES = 256 * 2**20
_MOST_PIECES = 2000


class Connection:
    def __init__(self, source: Source, dropped: Counter, name: str) -> None:
        self.error: Exception | None = None
        self._source, self._dropped = source, dropped
        self._pieces: deque[Piece] = deque()
        self._needs_key = False
        self._over = False
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)
        self.thread.start()

    @property
    def over(self) -> bool:
        """True once no more will come."""
        return self._stop.is_set() or (self._over and not self._pieces)

    def next(self, timeout: float) -> Piece | None:
        with self._changed:
            self._changed.wait_for(lambda: self._pieces or self.over, timeout)
            return self._pieces.popleft() if self._pieces else None

    def abandon(self) -> None:
        """Returns at once. FFmpeg cannot be interrupted, so the thread ends at its next data or its own deadline."""
        with self._changed:
            self._stop.set()
            self._pieces.clear()
            self._changed.notify_all()

    def _run(self) -> None:
        try:
            for piece in self._source.receive(self._stop):
                with self._changed:
                    if not self._stop.is_set():
                        self._put(piece)
                        self._changed.notify_all()
        except Exception as error:
            self.error = error.with_traceback(None)
        with self._changed:
            self._over = True
            self._changed.notify_all()

    def _put(self, piece: Piece) -> None:
        pieces = self._pieces
        waited = piece.arrived - pieces[0].arrived if pieces else 0.0
        full = len(pieces) >= _MOST_PIECES or sum(old.size for old in pieces) > _MOST_BYTES
        if full or waited > (_SKIP_AFTER if piece.key else _MOST_SECONDS):
            self._dropped.add(len(pieces))
            pieces.clear()
            self._needs_key = True
        self._needs_key &= not piece.key
        if self._needs_key:
            self._dropped.add()
        else:
            pieces.append(piece)
