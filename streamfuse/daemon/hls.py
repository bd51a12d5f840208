"""HTTP Live Streaming (RFC 8216): the H.264 stream cut at its key frames, and kept in memory."""

import asyncio
import time
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass

from .feeds import Chunk, Stream

_SHORTEST = 0.8  # seconds; key frames come once a second
_LONGEST = 2  # the playlist's target duration
_FEWEST, _LISTED, _KEPT = 3, 8, 16  # segments; one must stay for a while after it has left the playlist
_LINGER_SECONDS = 15.0


@dataclass(frozen=True, slots=True)
class _Segment:
    number: int
    seconds: float
    data: bytes
    breaks: int
    """Discontinuities up to this segment's start."""


class Hls:
    """Listens to the stream from the first request for the playlist until players stop asking."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._listening = ExitStack()
        self._timer: asyncio.TimerHandle | None = None
        self._ready = asyncio.Event()
        self._segments: deque[_Segment] = deque(maxlen=_KEPT)
        self._open: list[Chunk] = []
        self._breaks = 0
        self._number = int(time.time())  # so that the numbers go on rising when the daemon is restarted

    async def playlist(self, query: str = "") -> str:
        """The playlist, once it is long enough to play. `query` is appended to each segment's address."""
        if self._timer:
            self._timer.cancel()
        else:
            self._listening.enter_context(self._stream.listening(self._add))
        self._timer = asyncio.get_running_loop().call_later(_LINGER_SECONDS, self.stop)
        while len(self._segments) < _FEWEST:
            self._ready.clear()
            await self._ready.wait()
        listed = list(self._segments)[-_LISTED:]
        breaks = listed[0].breaks
        lines = ["#EXTM3U", "#EXT-X-VERSION:3", f"#EXT-X-TARGETDURATION:{_LONGEST}"]
        lines += [f"#EXT-X-MEDIA-SEQUENCE:{listed[0].number}", f"#EXT-X-DISCONTINUITY-SEQUENCE:{breaks}"]
        for segment in listed:
            if segment.breaks != breaks:
                lines.append("#EXT-X-DISCONTINUITY")
            breaks = segment.breaks
            lines += [f"#EXTINF:{segment.seconds:.3f},", f"hls/{segment.number}.ts{query}"]
        return "\n".join(lines) + "\n"

    def segment(self, number: int) -> bytes | None:
        return next((segment.data for segment in self._segments if segment.number == number), None)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self._listening.close()
        self._segments.clear()
        self._open.clear()

    def _add(self, chunk: Chunk) -> None:
        if self._open:
            seconds = chunk.time - self._open[0].time
            if chunk.first or not 0 < seconds < _LONGEST + 0.5:
                so_far = self._open[-1].time - self._open[0].time
                self._cut(so_far + so_far / (len(self._open) - 1) if so_far else 1.0)
                self._breaks += 1
            elif chunk.key and seconds >= _SHORTEST:
                self._cut(seconds)
        if self._open or chunk.key:
            self._open.append(chunk)

    def _cut(self, seconds: float) -> None:
        data = b"".join(chunk.data for chunk in self._open)
        self._segments.append(_Segment(self._number, seconds, data, self._breaks))
        self._number += 1
        self._open.clear()
        self._ready.set()
