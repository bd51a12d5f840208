"""Count the viewers, refuse one too many, and let none hold on to a connection that it does not read."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Container
from contextlib import asynccontextmanager

from aiohttp import web

_STALL_SECONDS = 20.0


class Viewers:
    def __init__(self) -> None:
        self.most = 0
        self.refused = 0
        self._watching: dict[asyncio.Transport | None, str | None] = {}

    def __len__(self) -> int:
        return len(self._watching)

    @asynccontextmanager
    async def seat(self, request: web.Request, pipeline: str | None = None) -> AsyncIterator[None]:
        if len(self) >= self.most:
            self.refused += 1
            raise web.HTTPServiceUnavailable(
                text=f"The limit of {self.most} viewers is reached.\n", headers={"Retry-After": "5"}
            )
        transport = request.transport
        self._watching[transport] = pipeline
        try:
            yield
        finally:
            self._watching.pop(transport, None)

    def dismiss(self, keep: Container[str] | None = None) -> None:
        """Disconnect everybody, or those who watch a pipeline that is not in `keep`."""
        for transport, pipeline in list(self._watching.items()):
            if transport and (keep is None or (pipeline is not None and pipeline not in keep)):
                transport.abort()


async def in_time(request: web.Request, sending: Awaitable[None]) -> None:
    """Send, or disconnect a viewer who has stopped reading. Losing the connection cancels the request's handler."""
    try:
        async with asyncio.timeout(_STALL_SECONDS):
            await sending
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
        raise asyncio.CancelledError from None
