"""A pipeline's status as clients get it: always with every field, and never with a secret."""

from typing import Any

from ..redact import redact
from ..settings.live import LiveSettings

# These hold our own words, which must stay as they are even if one is also somebody's password.
_FIXED_WORDS = ("state", "method")


def idle_status(settings: LiveSettings) -> dict[str, Any]:
    """The status of a pipeline that has not reported."""
    source = {"state": "connecting", "error": None, "rate": 0, "size": None, "skew": None, "presence": 0}
    source |= dict.fromkeys(("frames", "dropped", "malformed", "reconnects"), 0)
    return {
        "state": "starting",
        **dict.fromkeys(("uptime", "frames", "rate", "dropped"), 0),
        **dict.fromkeys(("error", "frame_age", "size", "delay", "skew", "hung", "bottleneck")),
        "stages": {},
        "fusion": {},
        "sources": [
            {"number": number, "name": redact(place.name), **source} for number, place in enumerate(settings.sources, 1)
        ],
        "sinks": [],
    }


def without_secrets(value: Any) -> Any:
    """A pipeline's process knows the passwords in its settings, but not which text came from the environment."""
    if isinstance(value, dict):
        return {
            redact(key) if "/" in key else key: item if key in _FIXED_WORDS else without_secrets(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return redact(value) if isinstance(value, str) else value
