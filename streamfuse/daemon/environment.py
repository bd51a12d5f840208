"""`${NAME}` in a config file's text: values from the environment, which no output shows."""

import os
import re
from typing import Any

from ..errors import InputError
from ..redact import remember

_REFERENCE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)\}")


def expand(value: Any) -> Any:
    """Replace each `${NAME}` in the strings of `value`, keys excepted. `$${NAME}` stands for the text `${NAME}`."""
    if isinstance(value, dict):
        return {key: expand(item) for key, item in value.items()}
    if isinstance(value, list):
        return [expand(item) for item in value]
    return _REFERENCE.sub(_look_up, value) if isinstance(value, str) else value


def _look_up(reference: re.Match[str]) -> str:
    if reference[1]:
        return reference[0][1:]
    value = os.environ.get(reference[2])
    if value is None:
        raise InputError(f"The environment variable {reference[2]} is not set.")
    remember(value)
    return value
