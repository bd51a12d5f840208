"""Kinds of parameter that several methods have."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError("it must be odd")
    return size


def _auto_or_sigma(value: Any) -> Any:
    try:
        if value == "auto" or 0 <= float(value) <= 100:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError("it takes 'auto' or a number from 0 to 100")


Odd = Annotated[int, AfterValidator(_odd)]
Window = Annotated[int, Field(ge=1, le=21), AfterValidator(_odd)]
Noise = Annotated[Annotated[float, Field(ge=0, le=100)] | Literal["auto"], BeforeValidator(_auto_or_sigma)]
