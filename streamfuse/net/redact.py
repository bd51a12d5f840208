"""Keep passwords and keys out of logs, errors and the status."""

import re
from functools import lru_cache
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
_WORD = re.compile(r"[\w-]+")
_WORD_START = r"(?:(?<![\w-])|(?<=%[0-9A-Fa-f]{2})|(?<=\\[nrt]))"

# These are replaced and never changed, since any thread may be reading them.
_known: frozenset[str] = frozenset()
_public: frozenset[str] = frozenset()


def remember(secret: str | None) -> None:
    """From now on `redact` hides this text, raw or percent-encoded.

    A short one is hidden only as a word of its own: a reader who knows the name `wrongpw` could fill in `***pw`.
    """
    global _known
    if secret and len(secret) >= _SHORTEST:
        _known |= {secret, unquote(secret), quote(secret, safe=""), quote(unquote(secret), safe="")}


def declare_public(name: str) -> None:
    """A name that is shown anyway is never hidden, as that would tell that a secret is the same word."""
    global _public
    _public |= {name}


def remember_url(url: str) -> None:
    """Remember the password, the secret query values and the stream key of a URL."""
    head, login, rest = split_login(url)
    password = login.partition(":")[2]
    if len(password) >= _MIN_KEY or password not in _WORD.findall(_hide_values(head + rest)):
        remember(password)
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
    if secrets := _known - _public:
        text = _pattern(secrets).sub(_HIDDEN, text)
    return _hide_values(_LOGIN.sub(f"{_HIDDEN}@", text))


@lru_cache(maxsize=1)
def _pattern(secrets: frozenset[str]) -> re.Pattern[str]:
    def one(secret: str) -> str:
        is_word = len(secret) < _MIN_KEY and _WORD.fullmatch(secret)
        return rf"{_WORD_START}{re.escape(secret)}(?![\w-])" if is_word else re.escape(secret)

    return re.compile("|".join(map(one, sorted(secrets, key=len, reverse=True))))


def _hide_values(text: str) -> str:
    hidden = rf"\1{_HIDDEN}"
    text = _SECRET_VALUE.sub(hidden, _STREAM_KEY.sub(hidden, text))
    return _QUERY.sub(lambda url: _LONG_VALUE.sub(hidden, url[0]), text)
