"""Bounds on input, well above real use, checked before memory is taken."""

from .errors import InputError

MAX_PIXELS = 2**27
MAX_SIDE = 65_535
MAX_STREAMS = 64
MAX_STACK = 10_000
MAX_JOBS = 100_000
MAX_TEXT_BYTES = 16 * 2**20


def check_size(rows: int, columns: int, name: str) -> None:
    """Refuse a frame size past the limits."""
    if rows * columns > MAX_PIXELS or max(rows, columns) > MAX_SIDE:
        raise InputError(f"{name} is {columns}x{rows}, past the limit of {MAX_PIXELS:,} pixels or {MAX_SIDE:,} a side.")
