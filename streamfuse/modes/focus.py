"""Focus mode."""

from .base import Mode


class FocusMode(Mode):
    pass
