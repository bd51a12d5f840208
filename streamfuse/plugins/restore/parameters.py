"""The parameters of the hybrid shock filter, and its control functions."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ...settings import model

_MOST_STEPS = 100_000


def _threshold(event: str, share: int, most: int) -> Any:
    description = f"With `ramp`, the step at which {event}. By default {share}% of the steps, and at most {most}."
    return Field(None, ge=0, le=_MOST_STEPS, description=description)


class ShockParameters(model.Parameters):
    """The defaults are those of the thesis's Table 3.3 with 20 steps, and of its Table 3.4 with 200."""

    steps: int | None = Field(None, ge=1, le=_MOST_STEPS, description="By default, as many as the noise calls for.")
    control: Literal["ramp", "cosine"] = Field("ramp", description="How denoising gives way to sharpening.")
    denoise_until: int | None = _threshold("denoising starts to fade", 80, 50)
    denoise_end: int | None = _threshold("denoising has ended", 95, 70)
    sharpen_from: int | None = _threshold("sharpening starts", 85, 60)
    sharpen_full: int | None = _threshold("sharpening is at its full", 90, 180)
    time_step: float = Field(0.1, ge=0.01, le=0.25, description="The time that one step covers.")
    across: float = Field(0.1, ge=0, le=1, description="Diffusion across edges: the size of the complex lambda.")
    along: float = Field(0.5, ge=0, le=1, description="Diffusion along edges: the real lambda.")
    slope: float = Field(0.5, ge=0, le=100, description="How sharply the edge detector switches sides: a.")
    theta: float = Field(0.01, gt=0, le=0.5, description="The angle of the complex lambda, in radians.")
    coherence: bool = Field(False, description="Sharpen across flow-like patterns, such as ridges and fibres.")
    sigma: float = Field(1, ge=0.1, le=50, description="With `coherence`, the scale of the pattern, in pixels.")
    rho: float = Field(5, ge=0.1, le=100, description="With `coherence`, the scale on which directions are averaged.")

    @model_validator(mode="after")
    def _ramps_run_forward(self) -> Self:
        for first, last in (("denoise_until", "denoise_end"), ("sharpen_from", "sharpen_full")):
            low, high = getattr(self, first), getattr(self, last)
            if low is not None and high is not None and low > high:
                raise ValueError(f"The step '{first}' is {low}, which is past '{last}' at {high}")
        return self

    def controls(self, step: int, steps: int) -> tuple[float, float]:
        """The weights of denoising and sharpening, f1 and f2, at a step counted from 0 (eq. 3.26 and 3.27)."""
        if self.control == "cosine":
            angle = math.pi / 2 * step / max(steps - 1, 1)
            return math.cos(angle), math.sin(angle)
        faded = _ramp(step, self.denoise_until, self.denoise_end, min(0.8 * steps, 50), min(0.95 * steps, 70))
        return 1 - faded, _ramp(
            step, self.sharpen_from, self.sharpen_full, min(0.85 * steps, 60), min(0.9 * steps, 180)
        )


def _ramp(step: int, start: float | None, end: float | None, usual_start: float, usual_end: float) -> float:
    """From 0 at `start` to 1 at `end`. One that the user gave outranks the other's default."""
    if end is None:
        end = max(usual_end, start or 0)
    if start is None:
        start = min(usual_start, end)
    return 1.0 if step >= end else 0.0 if step < start else (step - start) / (end - start)
