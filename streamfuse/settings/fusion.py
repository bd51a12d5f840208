"""How frames are fused, wherever they come from and go."""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from .align import Alignment
from .model import Flag, Parameters

PathText = Annotated[
    str,
    BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value),
    Field(min_length=1),
]


class FusionSettings(Parameters):
    """The keyword arguments of `fuse` and `Fuser`, and the like-named flags and TOML keys."""

    mode: Literal["focus", "thermal", "exposure", "medical"] = Field(
        "focus", description="Chooses the default method, the preprocessing and the colour rule."
    )
    method: str | None = Field(None, description="Replaces the mode's method; see `streamfuse methods`.")
    set: Annotated[dict[str, Any], Flag(help="A parameter of the method, or PLUGIN.KEY=VALUE for a plug-in.")] = Field(
        {}, description="The method's parameters."
    )
    align: Annotated[PathText, Flag("auto|off|FILE")] = Field(
        "auto", description="Registration: `auto`, `off`, or a rig file from `streamfuse calibrate`."
    )
    match_exposure: bool = Field(
        True, description="In focus mode, match exposure and white balance to the first source."
    )
    denoise: bool = Field(False, description="Reduce sensor noise.")
    inpaint: Annotated[PathText | None, Flag("[N=]MASK")] = Field(
        None, description="A mask picture whose white parts are filled in. `N=MASK` applies to source N alone."
    )
    thermal_range: Annotated[tuple[float, float] | None, Flag("LOW:HIGH")] = Field(
        None, description="The infrared counts shown as black and white. By default they follow the scene."
    )
    black_hot: bool = Field(False, description="The infrared source shows warm things dark.")
    highlight: bool = Field(False, description="In thermal mode, tint warm targets.")
    plugins: Annotated[dict[str, dict[str, Any]], Flag("NAME", name="plugin", help="Run a plug-in stage.")] = Field(
        {}, description="Plug-in stages by name, each with its parameters."
    )
    threads: int | None = Field(
        None, ge=1, le=256, description="Threads for fusion. The default is one per core, up to 4."
    )

    @property
    def alignment(self) -> Alignment:
        """`align`, parsed."""
        return Alignment.parse(self.align)

    @field_validator("thermal_range", mode="before")
    @classmethod
    def _split_range(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = None if value == "auto" else value.replace(":", ",").split(",")
        if isinstance(value, list | tuple) and len(value) != 2:
            raise ValueError("it takes two counts, LOW:HIGH, or 'auto'")
        return value

    @field_validator("thermal_range")
    @classmethod
    def _rising_range(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value and not 0 <= value[0] < value[1] <= 65535:
            raise ValueError("its two counts must rise, within 0 to 65535")
        return value
