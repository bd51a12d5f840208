"""Who is served: the Host and Origin checks, the token, the limit on viewers, and the timeout for a stalled one."""

import asyncio
import base64
import hmac
import ipaddress
import socket
from collections.abc import AsyncIterator, Awaitable, Container
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from aiohttp import hdrs, web

from ...settings.daemon import HttpSettings

_STALL_SECONDS = 20.0


def check_site(request: web.Request, settings: HttpSettings) -> None:
    """Refuse what another site's page could send through a visitor's browser, directly or by DNS rebinding."""
    host = request.headers.get(hdrs.HOST, "localhost").lower()  # only clients that are no browsers leave it out
    if not _is_ours(_split(f"//{host}")[1], settings):
        raise web.HTTPForbidden(text="This host name is not known here: add it to 'hosts' under [http].\n")
    if (origin := request.headers.get(hdrs.ORIGIN)) is not None:
        authority, name = _split(origin.lower())
        if authority != host and name not in settings.hosts:
            raise web.HTTPForbidden(text="Requests from the pages of other sites are refused.\n")


def has_token(request: web.Request, settings: HttpSettings) -> bool:
    """True if no token is needed, or it came as a bearer token, as a Basic password or in the query."""
    if settings.token is None:
        return True
    token = settings.token.get_secret_value().encode()
    # A token such as `openssl rand -base64` prints is pasted into an address as it is, and a `+` arrives as a space.
    offers = (request.query.get("token", "").replace(" ", "+"), _from_header(request))
    return any(hmac.compare_digest(offer.encode(errors="replace"), token) for offer in offers)


def _from_header(request: web.Request) -> str:
    scheme, _, value = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    if scheme.lower() != "basic":
        return value.strip() if scheme.lower() == "bearer" else ""
    try:
        return base64.b64decode(value).decode().partition(":")[2]
    except ValueError:
        return ""


def _split(address: str) -> tuple[str, str]:
    """The host with its port, and without."""
    try:
        parts = urlsplit(address)
        return parts.netloc, (parts.hostname or "").rstrip(".")
    except ValueError:
        return "", ""


def _is_ours(name: str, settings: HttpSettings) -> bool:
    try:
        # No site can rebind a number, and behind a port forward ours may be any.
        return ipaddress.ip_address(name).is_loopback or settings.token is not None
    except ValueError:
        machine = socket.gethostname().lower()
        own = () if settings.token is None else (machine, f"{machine.partition('.')[0]}.local")
        return name in ("localhost", *settings.hosts, *own)


class Viewers:
    def __init__(self) -> None:
        self.maximum = 0
        self.refused = 0
        self._watching: dict[asyncio.Transport | None, str | None] = {}

    def __len__(self) -> int:
        return len(self._watching)

    @asynccontextmanager
    async def admit(self, request: web.Request, pipeline: str | None = None) -> AsyncIterator[None]:
        if len(self) >= self.maximum:
            self.refused += 1
            raise web.HTTPServiceUnavailable(
                text=f"The limit of {self.maximum} viewers is reached.\n", headers={"Retry-After": "5"}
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


async def with_timeout(request: web.Request, sending: Awaitable[None]) -> None:
    """Send, or disconnect a viewer who has stopped reading. Losing the connection cancels the request's handler."""
    try:
        async with asyncio.timeout(_STALL_SECONDS):
            await sending
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
        raise asyncio.CancelledError from None
