"""Fetch the playlists and segments of HLS for FFmpeg, which does not hand its TLS options on to those requests."""

import ssl
import urllib.error
import urllib.request
from http.client import HTTPResponse
from urllib.parse import unquote

from ..errors import reason
from .address import scheme, split_login


class Fetcher:
    """`open` is PyAV's `io_open`. Cookies last as long as it does, and the login goes only to the first host."""

    def __init__(self, url: str, context: ssl.SSLContext, timeout: float, options: dict[str, str]) -> None:
        head, login, rest = split_login(url)
        user, _, password = login.partition(":")
        passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if login:
            passwords.add_password(None, head + rest.partition("/")[0], unquote(user), unquote(password))
        self._timeout = timeout
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=context),
            urllib.request.HTTPCookieProcessor(),
            urllib.request.HTTPDigestAuthHandler(passwords),
            urllib.request.HTTPBasicAuthHandler(passwords),
        )
        lines = (line.partition(":") for line in options.get("headers", "").splitlines())
        self._opener.addheaders = [("User-Agent", options.get("user_agent", "streamfuse"))]
        self._opener.addheaders += [(name, value.strip()) for name, _, value in lines if value]
        with self.open(url, 0, {}) as response:
            self.url: str = response.url
            """After redirections, since the addresses in a playlist start from there."""

    def open(self, url: str, flags: int, options: dict[str, str]) -> HTTPResponse:
        if url.startswith("crypto"):
            raise ConnectionError(
                "its segments are encrypted, which works only with FFmpeg's own choice of authorities"
            )
        if scheme(url) not in ("http", "https"):
            raise ConnectionError("its playlist names something other than a web address")
        head, _, rest = split_login(url)
        request = urllib.request.Request(head + rest)
        if end := int(options.get("end_offset", 0)):
            request.add_header("Range", f"bytes={options.get('offset', 0)}-{end - 1}")
        try:
            return self._opener.open(request, timeout=self._timeout)
        except urllib.error.HTTPError as error:
            error.close()
            raise ConnectionError(f"it answers {error.code} {error.reason}") from None
        except urllib.error.URLError as error:
            if isinstance(error.reason, ssl.SSLCertVerificationError):
                raise ConnectionError(f"its certificate is not trusted ({error.reason.verify_message})") from None
            raise ConnectionError(reason(error.reason) if isinstance(error.reason, OSError) else error.reason) from None
