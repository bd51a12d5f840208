"""Who is served: the Host and Origin checks, the tokens, the limit on viewers and a stalled one's timeout."""

import asyncio
import base64
import hmac
import ipaddress
import socket
from collections.abc import AsyncIterator, Awaitable, Container
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from aiohttp import hdrs, web
from pydantic import SecretStr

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
    """True if no token is needed, or it came as a bearer token, a Basic password, a protocol or in the query."""
    if settings.token is None:
        return True
    # A token such as `openssl rand -base64` prints is pasted into an address as it is, and a `+` arrives as a space.
    offers = (request.query.get("token", "").replace(" ", "+"), _from_header(request), _from_protocols(request))
    return any(_matches(offer, token) for offer in offers for token in (settings.token, settings.admin_token))


def check_admin(request: web.Request, settings: HttpSettings) -> None:
    """Refuse a request without the admin token, and a change that does not come from our own origin."""
    if settings.admin_token is None:
        raise web.HTTPForbidden(text="This daemon is read-only: start it with --setup, or set 'admin_token'.\n")
    if not _is_same_origin(request, settings):
        raise web.HTTPForbidden(text="A change must come from this daemon's own page, as its Origin header shows.\n")
    # A browser repeats a Basic password by itself, and a query gets into a proxy's log.
    scheme, _, offer = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    if scheme.lower() != "bearer" or not _matches(offer.strip(), settings.admin_token):
        challenge = {"WWW-Authenticate": 'Bearer realm="streamfuse admin"'}
        raise web.HTTPUnauthorized(text="The admin token is missing or wrong.\n", headers=challenge)


def _is_same_origin(request: web.Request, settings: HttpSettings) -> bool:
    """Stricter than `check_site`, for which another port or another of the `hosts` will do."""
    if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        return False
    if (origin := request.headers.get(hdrs.ORIGIN)) is None:
        return request.method == hdrs.METH_GET  # with which browsers send none
    authority, name = _split(origin.lower())
    host, host_name = _split(f"//{request.headers.get(hdrs.HOST, '').lower()}")
    # A reverse proxy may drop the port from the Host, or put our own address in its place.
    proxied = name in settings.hosts and (host == name or host_name not in settings.hosts)
    return bool(authority) and (authority == host or proxied)


def _matches(offer: str, token: SecretStr | None) -> bool:
    return token is not None and hmac.compare_digest(offer.encode(errors="replace"), token.get_secret_value().encode())


def _from_header(request: web.Request) -> str:
    scheme, _, value = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    if scheme.lower() != "basic":
        return value.strip() if scheme.lower() == "bearer" else ""
    try:
        return base64.b64decode(value).decode().partition(":")[2]
    except ValueError:
        return ""


def _from_protocols(request: web.Request) -> str:
    """The one header that a page can set on a WebSocket. It takes few characters, so the token is in hexadecimal."""
    _, _, digits = request.headers.get(hdrs.SEC_WEBSOCKET_PROTOCOL, "").partition("bearer.")
    try:
        return bytes.fromhex(digits).decode()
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
