"""Keep passwords and keys out of logs, errors and the status."""

import re
from urllib.parse import quote, unquote

from .address import split_login

_HIDDEN = "***"
_LOGIN = re.compile(r"(?<=://)[^\s/@:]*:\S*@|(?<=://)[^\s/@]+@")
_SECRET_NAME = (
    r"(?<![\w.-])[\w.-]*?(?:pass|pwd|secret|token|auth|signature|streamid|api_?key)[\w-]*=|[?&](?:key|sig|p|pw)="
)
_SECRET_VALUE = re.compile(rf"({_SECRET_NAME})([^&#\s'\"]+)", re.IGNORECASE)
# Services call their tokens anything, but no setting of a camera is this long.
_LONG_VALUE = re.compile(r"([?&](?:[\w.-]+=|(?![\w.-]+=)))([^&#\s'\"]{16,})")
_QUERY = re.compile(r"://[^\s?]*\?\S+")
_STREAM_KEY = re.compile(r"(\brtmp\w*://[^\s/]+/[^\s/?]+/)([^\s#'\")]+)", re.IGNORECASE)
_SHORTEST = 4  # hiding every "1" in a message would wreck it, and so give the password away
_MIN_KEY = 12  # a shorter one is a plain word, such as "stream": it is hidden only within its URL
_known: frozenset[str] = frozenset()  # replaced and never changed, since any thread may be reading it


def remember(secret: str | None) -> None:
    """From now on `redact` hides this text wherever it stands, raw or percent-encoded."""
    global _known
    if secret and len(secret) >= _SHORTEST:
        _known |= {secret, unquote(secret), quote(secret, safe=""), quote(unquote(secret), safe="")}


def remember_url(url: str) -> None:
    """Remember the password, the secret query values and the stream key of a URL."""
    head, login, rest = split_login(url)
    remember(login.partition(":")[2])
    for _, value in _SECRET_VALUE.findall(rest) + _LONG_VALUE.findall(rest if head else ""):
        remember(value)
    for _, key in _STREAM_KEY.findall(head + rest):
        if len(key := key.partition("?")[0]) >= _MIN_KEY:
            remember(key)


def shown(url: str) -> str:
    """A source's or an output's address, fit to be shown."""
    head, login, rest = split_login(url)
    return _hide_values(head + (login and f"{_HIDDEN}@") + rest)


def redact(text: str) -> str:
    """Any text without the logins, tokens and stream keys of its URLs, and without the remembered secrets."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    return _hide_values(_LOGIN.sub(f"{_HIDDEN}@", text))


def _hide_values(text: str) -> str:
    hidden = rf"\1{_HIDDEN}"
    text = _SECRET_VALUE.sub(hidden, _STREAM_KEY.sub(hidden, text))
    return _QUERY.sub(lambda url: _LONG_VALUE.sub(hidden, url[0]), text)
