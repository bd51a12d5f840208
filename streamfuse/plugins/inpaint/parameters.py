"""The parameters of inpainting."""

from typing import Literal

from pydantic import Field, field_validator

from ...limits import MAX_STACK
from ...settings import model
from ...settings.fusion import PathText


class InpaintParameters(model.Parameters):
    mask: PathText = Field(description="A picture of the frame's size: what is white in it is filled.")
    source: int | None = Field(
        None, ge=1, le=MAX_STACK, description="The source, from 1, that the mask belongs to. By default, the output."
    )
    patch: int = Field(9, ge=3, le=11, description="The side of a patch, in pixels.")
    dictionary: int = Field(400, ge=1, le=10_000, description="The patches, nearest by histogram, to choose from.")
    atoms: int = Field(8, ge=1, le=32, description="The most patches that are mixed to fill one.")
    rule: Literal["max", "sum"] = Field("max", description="How the histogram distances of the channels combine.")
    reach: int = Field(32, ge=8, le=512, description="How far to look for patches, in pixels each way.")
    renew: int = Field(8, ge=0, le=100_000, description="In video, the most patches chosen anew in a frame.")

    @field_validator("patch")
    @classmethod
    def _odd(cls, value: int) -> int:
        if value % 2 == 0:
            raise ValueError("it must be odd")
        return value
