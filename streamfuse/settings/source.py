"""The options that any source takes after a `#`, be it a file or live: what to take of it, and what it means."""

import os
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, field_validator

from ..net.address import split_options
from ..util.units import StoredUnit, parse_kelvin, unit_of
from .model import Parameters

PaletteName = Literal[
    "iron",
    "rainbow",
    "rainbow-hc",
    "lava",
    "arctic",
    "iron-black",
    "red-hot",
    "white-hot",
    "black-hot",
    "jet",
    "turbo",
    "inferno",
    "magma",
    "plasma",
    "viridis",
    "hot",
]
Role = Literal["picture", "visible", "thermal"]
"""What a source is wanted for. A thermal camera's file may hold the picture that it shows, a photograph, and heat."""

_SPELLINGS = {name.replace("-", ""): name for name in get_args(PaletteName)} | {"ironbow": "iron", "ironred": "iron"}
_CROP = re.compile(r"left|right|top|bottom|[1-9]\d{0,5}x[1-9]\d{0,5}(\+\d{1,6}\+\d{1,6})?")


def palette_spelling(value: Any) -> Any:
    """So that `WhiteHot` and `white_hot` are `white-hot`."""
    return _SPELLINGS.get(re.sub(r"[-_ ]", "", value.lower()), value) if isinstance(value, str) else value


def role_of(mode: str, index: int) -> Role:
    """The role of the source at `index` in a mode."""
    return "picture" if mode != "thermal" else "thermal" if index else "visible"


class SourceOptions(Parameters):
    """They apply in this order: track, layout, crop, flip, rotate, and then those of thermal cameras."""

    track: int | None = Field(None, ge=1, le=1000, description="The video track to read, counted from 1.")
    layout: Literal["auto", "none", "tc001", "lepton", "boson"] = Field(
        "auto", description="How a thermal camera packs its frames. `none` takes the picture as it is."
    )
    crop: str | None = Field(None, description="The part to use: `left`, `right`, `top`, `bottom` or `WxH+X+Y`.")
    flip: Literal["horizontal", "vertical"] | None = Field(None, description="Mirror the picture.")
    rotate: int = Field(0, description="Turn the picture clockwise by 90, 180 or 270 degrees.")
    palette: Annotated[Literal["auto"] | PaletteName, BeforeValidator(palette_spelling)] = Field(
        "auto", description="The false colours in which a thermal source shows heat."
    )
    unit: StoredUnit | None = Field(None, description="What a thermal source's numbers are, such as `centikelvin`.")
    emissivity: float | None = Field(None, ge=0.01, le=1, description="The emissivity of the measured surface.")
    distance: float | None = Field(None, ge=0, le=10_000, description="Metres from the camera to that surface.")
    reflected: str | None = Field(None, description="The temperature that the surface reflects, such as `20C`.")

    @field_validator("crop")
    @classmethod
    def _known_crop(cls, value: str | None) -> str | None:
        if value is not None and not _CROP.fullmatch(value):
            raise ValueError("it takes left, right, top, bottom or WxH+X+Y, such as 640x480+0+120")
        return value

    @field_validator("rotate")
    @classmethod
    def _quarter_turns(cls, value: int) -> int:
        if value not in (0, 90, 180, 270):
            raise ValueError("it takes 90, 180 or 270")
        return value

    @field_validator("reflected", mode="before")
    @classmethod
    def _temperature(cls, value: Any) -> Any:
        if value is None:
            return None
        text = str(value) if unit_of(value) else f"{value}C"
        parse_kelvin(text)
        return text

    @property
    def conditions(self) -> dict[str, float]:
        """Those of emissivity, distance and reflected kelvin that are set."""
        reflected = None if self.reflected is None else parse_kelvin(self.reflected)
        given = {"emissivity": self.emissivity, "distance": self.distance, "reflected": reflected}
        return {key: value for key, value in given.items() if value is not None}


def split_source(name: str | os.PathLike[str]) -> tuple[str, SourceOptions]:
    """The path of a recording, and its checked options."""
    path, options = split_options(os.fspath(name))
    return path, SourceOptions.checked(options, "source option")


def source_path(name: str) -> str:
    """The name of a source without its options."""
    return split_options(name)[0]
