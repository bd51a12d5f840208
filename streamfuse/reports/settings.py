"""The checked options of `score` and `compare`."""

from typing import Annotated

from pydantic import Field

from ..settings.job import RunSettings
from ..settings.model import Parameters


class ScoreSettings(Parameters):
    interval: float = Field(0.0, ge=0, description="The least time between scored frames, in seconds.")
    offset: dict[Annotated[int, Field(ge=1)], float] = Field({}, description="Seconds added to source N's times.")


class CompareSettings(RunSettings):
    at: float = Field(1.0, ge=0, description="The time in a video, in seconds, of the frames to compare.")
