"""Scans of one body in real time: detail from each, and nothing dimmed by another's black."""

from streamfuse_kernels import pyramid_pair as rules

from ..settings import model
from .paired import Pair, PairedMethod, Steadiness


class Medical(PairedMethod):
    use = "CT, MRI, PET: detail from each, at the brightness of the brighter."
    source = "After Burt and Adelson's Laplacian pyramid, 1983."

    class Parameters(model.Parameters):
        steadiness: Steadiness = 3

    def set_rule(self, pair: Pair) -> None:
        if pair.age == 0:
            rule = pair.rule
            rule[rules.COOL], rule[rules.SLOPE] = -1, 1  # the lift acts at every level
            rule[rules.BASE], rule[rules.BRIGHTER], rule[rules.STRENGTH] = 0.5, 0.5, 1
