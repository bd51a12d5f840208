"""Visible plus infrared in real time: detail from both, warm targets kept warm, steady in time."""

from pydantic import Field

from streamfuse_kernels import pyramid_pair as rules
from streamfuse_kernels import pyramid_scene

from ..settings import model
from .paired import Pair, PairedMethod, Steadiness

_LEAST_CONTRAST = 40.0  # grey levels over the median: in a scene with less, nothing counts as fully warm
_FAVOUR = 1.5  # a warm place's infrared detail counts this much more, so a dark coat does not hollow out its wearer
_OVERSHOOT = 24.0
_FOLLOW = 0.1  # of the way to the scene's idea of warm, each frame


class Thermal(PairedMethod):
    use = "Visible plus infrared: detail from both, warm targets kept warm."
    source = "After Burt and Adelson's Laplacian pyramid, 1983."

    class Parameters(model.Parameters):
        warmth: float = Field(1.0, ge=0, le=2, description="How strongly warm targets are brought out.")
        balance: float = Field(0.5, ge=0, le=1, description="The infrared share of the overall brightness.")
        steadiness: Steadiness = 3

    def set_rule(self, pair: Pair) -> None:
        rule, warmth = pair.rule, self.parameters.warmth
        usual, hot = pyramid_scene.two_quantiles(pair.second, pair.first, 0.5, 0.99)
        ramp = max(hot - usual, _LEAST_CONTRAST) / 2
        cool = usual + ramp
        if pair.age:
            cool += (1 - _FOLLOW) * (float(rule[rules.COOL]) - cool)
            ramp += (1 - _FOLLOW) * (1 / float(rule[rules.SLOPE]) - ramp)
        else:
            rule[rules.FAVOUR], rule[rules.OVERSHOOT] = _FAVOUR * warmth, _OVERSHOOT * warmth
            rule[rules.STRENGTH], rule[rules.BASE] = min(warmth, 1), self.parameters.balance
        rule[rules.COOL], rule[rules.SLOPE] = cool, 1 / ramp
