"""Pauses between attempts."""


class Backoff:
    """Doubles from a quarter of a second, up to a cap."""

    def __init__(self) -> None:
        self._pause = 0.125

    def next(self, cap: float) -> float:
        self._pause = min(2 * self._pause, cap)
        return self._pause

    def reset(self) -> None:
        self._pause = 0.125
