"""Scans of one body in real time: detail from each, and nothing dimmed by another's black."""

from streamfuse_kernels.pyramid.rule import Rule

from ..settings import model
from .paired import PairedMethod, Steadiness


class Medical(PairedMethod):
    use = "CT, MRI, PET: detail from each, at the brightness of the brighter."
    source = "After Burt and Adelson's Laplacian pyramid, 1983."

    class Parameters(model.Parameters):
        steadiness: Steadiness = 4

    def rule(self, black: int, white: int) -> Rule:
        return Rule(black, white, self.parameters.steadiness, base=0.5, strength=1.0, brighter=True)
