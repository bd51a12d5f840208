"""Units of temperature, and text such as `-20C`."""

import re
from typing import Literal, TypeVar

Unit = Literal["celsius", "fahrenheit", "kelvin"]
StoredUnit = Literal[
    "celsius",
    "decicelsius",
    "centicelsius",
    "millicelsius",
    "fahrenheit",
    "kelvin",
    "decikelvin",
    "centikelvin",
    "millikelvin",
    "counts",
]
Number = TypeVar("Number")

ZERO_CELSIUS = 273.15
SYMBOLS = {"celsius": "°C", "fahrenheit": "°F", "kelvin": "K", "counts": "counts"}
KELVIN_PER_UNIT = {
    "celsius": (1.0, ZERO_CELSIUS),
    "decicelsius": (0.1, ZERO_CELSIUS),
    "centicelsius": (0.01, ZERO_CELSIUS),
    "millicelsius": (0.001, ZERO_CELSIUS),
    "fahrenheit": (5 / 9, ZERO_CELSIUS - 32 * 5 / 9),
    "kelvin": (1.0, 0.0),
    "decikelvin": (0.1, 0.0),
    "centikelvin": (0.01, 0.0),
    "millikelvin": (0.001, 0.0),
}
"""The gain and offset that take a number in each unit to kelvin."""

_LETTERS: dict[str, Unit] = {"C": "celsius", "F": "fahrenheit", "K": "kelvin"}
_DEGREES = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*°?\s*([CFK])\s*", re.IGNORECASE)


def unit_of(text: object) -> Unit | None:
    """The unit of a text such as `-20C`, `68 °F` or `293K`; None for anything else."""
    found = _DEGREES.fullmatch(text) if isinstance(text, str) else None
    return _LETTERS[found[2].upper()] if found else None


def parse_kelvin(text: str) -> float:
    """The kelvin of a text such as `-20C`; a ValueError unless it is a temperature with its unit."""
    found = _DEGREES.fullmatch(text)
    if not found:
        raise ValueError("a temperature is a number with C, F or K, such as 20C")
    gain, offset = KELVIN_PER_UNIT[_LETTERS[found[2].upper()]]
    kelvin = float(found[1]) * gain + offset
    if not 0 <= kelvin <= 10_000:
        raise ValueError(f"{text.strip()} is not between absolute zero and 10000K")
    return kelvin


def from_kelvin(kelvin: Number, unit: str) -> Number:
    """A number or an array of kelvin in another unit."""
    gain, offset = KELVIN_PER_UNIT[unit]
    return (kelvin - offset) / gain  # type: ignore[operator, return-value]
