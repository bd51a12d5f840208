"""A pipeline's encoded pictures on their way to viewers. Nothing is asked for unless a viewer waits for it."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .link import Header

Send = Callable[[Header], None]
_MOST_QUEUED_SECONDS = 1.5


def views(sources: int) -> list[str]:
    """What a pipeline with this many sources can show."""
    return ["fused", "winners", *(f"source-{number}" for number in range(1, sources + 1))]


class Pictures:
    """JPEGs on request. Viewers who wait for the same view share one picture, and a slow one just asks less often."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._waiting: dict[tuple[str, bool], asyncio.Future[bytes]] = {}

    async def next(self, view: str, *, small: bool = False) -> bytes:
        """This view of the next fused frame; empty if it has no picture, as with a lost source."""
        if (view, small) not in self._waiting:
            self._waiting[view, small] = asyncio.get_running_loop().create_future()
            self._ask(view, small)
        return await asyncio.shield(self._waiting[view, small])

    def deliver(self, header: Header, jpeg: bytes) -> None:
        if waiting := self._waiting.pop((header["view"], header["small"]), None):
            waiting.set_result(jpeg)

    def ask_again(self) -> None:
        """A new process knows nothing of the open requests."""
        for view, small in self._waiting:
            self._ask(view, small)

    def _ask(self, view: str, small: bool) -> None:
        self._send({"type": "picture", "view": view, "small": small})


@dataclass(frozen=True, slots=True)
class Chunk:
    """One frame of H.264 in MPEG-TS."""

    data: bytes
    time: float
    key: bool
    """A player can start here."""
    first: bool
    """It comes from a new encoder."""


class Stream:
    """The one H.264 stream, for any number of listeners. The encoder runs while there is one."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._listeners: set[Callable[[Chunk], None]] = set()
        self._run = 0  # numbers the encoders: the last frames of one may arrive among the first of the next

    @contextmanager
    def listening(self, listener: Callable[[Chunk], None]) -> Iterator[None]:
        self._run += not self._listeners
        self._listeners.add(listener)
        self.ask_again()
        try:
            yield
        finally:
            self._listeners.remove(listener)
            self.ask_again()

    def deliver(self, header: Header, data: bytes) -> None:
        if header["run"] == self._run:
            chunk = Chunk(data, header["time"], header["key"], header["first"])
            for listener in self._listeners:
                listener(chunk)

    def ask_again(self) -> None:
        self._send({"type": "stream", "on": bool(self._listeners), "run": self._run})


class Backlog:
    """What one viewer has yet to receive. One who falls behind skips to a new key frame; they come every second."""

    def __init__(self) -> None:
        self._chunks: deque[Chunk] = deque()
        self._filled = asyncio.Event()
        self._decodable = False

    def put(self, chunk: Chunk) -> None:
        if chunk.key and self._chunks and abs(chunk.time - self._chunks[0].time) > _MOST_QUEUED_SECONDS:
            self._chunks.clear()
        self._decodable |= chunk.key
        if self._decodable:
            self._chunks.append(chunk)
            self._filled.set()

    async def get(self) -> bytes:
        while not self._chunks:
            self._filled.clear()
            await self._filled.wait()
        return self._chunks.popleft().data
