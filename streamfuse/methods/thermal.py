"""Visible plus infrared in real time: detail from both, warm targets kept warm, steady in time."""

from pydantic import Field

from streamfuse_kernels.pyramid.pair import Rule

from ..settings import model
from .pyramid import PyramidMethod, Steadiness

_FAVOUR = 1.2  # a warm place's infrared detail counts this much more, so a dark coat does not hollow out its wearer
_STRENGTH = 0.9
_OVERSHOOT = 18.0  # grey levels


class Thermal(PyramidMethod):
    use = "Visible plus infrared: detail from both, warm targets kept warm."
    source = "After Burt and Adelson's Laplacian pyramid, 1983."

    class Parameters(model.Parameters):
        warmth: float = Field(1.0, ge=0, le=2, description="How strongly warm targets are brought out.")
        balance: float = Field(0.5, ge=0, le=1, description="The infrared share of the overall brightness.")
        steadiness: Steadiness = 4

    def rule(self, black: int, white: int) -> Rule:
        warmth, balance = float(self.parameters.warmth), float(self.parameters.balance)
        return Rule(
            black,
            white,
            self.parameters.steadiness,
            balance,
            min(_STRENGTH * warmth, 1.0),
            _OVERSHOOT * warmth,
            _FAVOUR * warmth,
        )
