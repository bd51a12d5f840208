"""Keep passwords and keys out of logs, errors and the status."""

import re
from urllib.parse import quote, unquote

from .address import scheme, split_login

_HIDDEN = "***"
_LOGIN = re.compile(r"(?<=://)[^\s/@:]*:\S*@|(?<=://)[^\s/@]+@")
_SECRET_VALUE = re.compile(
    r"(\b[\w.-]*(?:pass|pwd|secret|token|auth|signature|streamid|api_?key)[\w-]*=|[?&](?:key|sig|p|pw)=)([^&#\s'\"]+)",
    re.IGNORECASE,
)
_SHORTEST = 4  # hiding every "1" in a message would wreck it, and so give the password away
_known: set[str] = set()


def remember(secret: str | None) -> None:
    """From now on `redact` hides this text wherever it stands, raw or percent-encoded."""
    if secret and len(secret) >= _SHORTEST:
        _known.update((secret, unquote(secret), quote(secret, safe=""), quote(unquote(secret), safe="")))


def remember_url(url: str) -> None:
    """Remember the password and the secret query values of a URL."""
    _, login, rest = split_login(url)
    remember(login.partition(":")[2])
    for found in _SECRET_VALUE.finditer(rest):
        remember(found[2])


def shown(url: str) -> str:
    """A source's or an output's address, fit to be shown."""
    head, login, rest = split_login(url)
    if scheme(url).startswith("rtmp") and rest.count("/") > 1:
        rest = f"{rest.rpartition('/')[0]}/{_HIDDEN}"  # the last part is the stream key
    return _by_pattern(head + (login and f"{_HIDDEN}@") + rest)


def redact(text: str) -> str:
    """Any text without the logins and secret query values of its URLs, and without the remembered secrets."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    return _by_pattern(text)


def _by_pattern(text: str) -> str:
    return _SECRET_VALUE.sub(rf"\1{_HIDDEN}", _LOGIN.sub(f"{_HIDDEN}@", text))
