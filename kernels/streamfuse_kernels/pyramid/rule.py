"""What a fusion of two planes knows: the planes of its pyramid, the rule to follow, and the state of the scene."""

from typing import NamedTuple

from ..tasks import part

PLANES = 7
FIRST, SECOND, FIRST_ACTIVITY, SECOND_ACTIVITY, WEIGHT, REST, LIFT = range(PLANES)

# The numbers of the float32 `scene`. Warmth rises from 0 at the second's level COOL to 1 over RAMP levels.
# AGE counts the frames of the scene, and is 0 before the first.
COOL, RAMP, AGE = range(3)


class Rule(NamedTuple):
    """How to fuse. Levels are 8-bit grey levels, unless they say otherwise."""

    black: int
    white: int
    """In the numbers of the pixels."""
    hold: int
    """The most levels by which flicker is held back."""
    base: float
    """The second's share of the overall level."""
    strength: float
    """Where the second is warm, the share that is made up of what the result lacks of its level."""
    overshoot: float = 0.0
    """That aims this much higher, since a target's surround is brighter than in the second."""
    favour: float = 0.0
    """Where the second is warm, its detail counts this much more."""
    brighter: bool = False
    """Treat the planes alike: the brighter one sets the overall level, and counts as warm everywhere."""


@part
def white_level(rule: Rule) -> float:
    return rule.white / (256 if rule.white > 255 else 1)
