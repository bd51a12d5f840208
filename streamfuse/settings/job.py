"""One run from sources to outputs."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from .fusion import FusionSettings, PathText
from .model import Parameters


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class EncodingSettings(Parameters):
    codec: str | None = Field(None, description="An FFmpeg encoder. By default the output's extension chooses.")
    preset: str | None = Field(None, description="The encoder's trade of speed for size, such as `veryfast`.")
    crf: float | None = Field(None, ge=0, le=63, description="The encoder's quality: lower is better and larger.")


class RunSettings(FusionSettings, EncodingSettings):
    """What recorded and live runs share."""

    offset: dict[int, float] = Field({}, description="Seconds added to the times of source N, counted from 1.")
    duration: float | None = Field(None, gt=0, description="Stop after this many seconds of output.")
    overwrite: bool = Field(False, description="Replace an output that exists.")

    @field_validator("offset")
    @classmethod
    def _counted_from_one(cls, value: dict[int, float]) -> dict[int, float]:
        if any(number < 1 for number in value):
            raise ValueError("sources are counted from 1")
        return value


class JobSettings(RunSettings):
    """A run on files."""

    sources: Annotated[list[PathText], BeforeValidator(_listed)] = Field(
        min_length=1, description="Videos, pictures, folders or wildcards."
    )
    output: Annotated[list[PathText], BeforeValidator(_listed)] = Field(
        min_length=1, description="Videos, pictures or folders for frames."
    )
    end: Literal["shortest", "longest"] = Field("shortest", description="The source with which the output ends.")
    rate: float | None = Field(None, ge=0.001, le=1000, description="Frames a second of sources that are folders.")
    depth_map: PathText | None = Field(None, description="A picture of which source wins where, to write at the end.")

    @property
    def inputs(self) -> list[str]:
        """The sources, and the rig file and mask if there are any."""
        number, _, rest = (self.inpaint or "").partition("=")
        masks = [rest if number.isdecimal() and rest else self.inpaint, self.plugins.get("inpaint", {}).get("mask")]
        rig = [] if self.align in ("auto", "off") else [self.align]
        return [*self.sources, *rig, *(str(mask) for mask in masks if mask)]
