"""The parameters and the fitted constants of the picture, and the levels that follow from them for a scene."""

from typing import NamedTuple

import numpy as np

from ..tasks import part
from .scene import HAZE, HOTTEST, INFRARED_MEDIAN, LOWER_QUARTILE, NIGHT, SEEN, UPPER_QUARTILE
from .tiles import scalar_ramp

_MIN_SPREAD = 12.0  # grey levels between the quartiles: in an even scene, noise makes no target
_TARGET_SCORE = 1.8  # interquartile ranges over the median, from which a cell starts to count as a target
_MAX_FADING = 0.85


class Tuning(NamedTuple):
    """Set by the gradient of a person detector, as in `benchmarks/people/fit.py`, and by the look of the picture."""

    night_parity: float = 0.7
    """By night, the ratio of infrared to visible detail at which each source gives half of its shapes."""
    night_visible: float = 0.05
    """By night, the share of the visible shapes that stays however rich the infrared picture is."""
    night_infrared: float = 0.4
    """The same for the infrared shapes."""
    night_targets: float = 0.8
    """By night, how far any warm object counts as a target."""
    isolation: float = 1.0
    """By night, how much of the visible picture's clutter is removed around a target."""
    hidden_gain: float = 0.3
    hidden_parity: float = 5.5
    """By day, the ratio of infrared to visible detail at which a warm object counts as half hidden."""
    dark_gain: float = 0.3
    """By day, how much of its infrared contrast is taken off an object that is darker than its surround."""
    dark_bias: float = 0.08
    """On bright ground, how much lighter than its surround an object may be, per level of heat, to count as dark."""
    light_figure: float = 0.74
    dark_figure: float = 0.75
    """By day, the gains of a small hidden figure on dark and on light ground."""
    warm_sharpening: float = 0.3
    """By day, the visible contrast that a warm object gains."""
    warm_edges: float = 1.0
    """By day, the gain of a warm object's finest infrared detail where the visible picture has less."""
    warm_contrast: float = 74.0
    """The levels over its background from which an object is wholly warm."""
    target_growth: float = 3.2
    """How far a target's mask reaches past its outline."""
    fine_infrared: float = 1.52
    fine_infrared_by_day: float = 1.3
    """The gain of the finest infrared detail, by night and by day."""
    fine_favour: float = 2.0
    """How much the finest infrared detail counts against the visible."""
    fine_visible: float = 1.0
    """Where the finest visible detail is the stronger, how much of it is restored."""
    visible_rejection: float = 1.0
    """Where the finest visible detail is the weaker, how much of it is dropped."""
    infrared_rejection: float = 0.8
    """The same for the infrared."""


class Look(NamedTuple):
    """The user's parameters, and the constants."""

    warmth: float
    balance: float
    tuning: Tuning


class Levels(NamedTuple):
    night: float
    """From 0 to 1. A balance over a half asks for the night picture by day too."""
    spread: float
    """The infrared interquartile range."""
    prominence: float
    """How far the hottest parts stand above the scene, in such ranges."""
    faint: float
    strong: float
    """The infrared levels from which a cell starts to be a target, and is wholly one."""


@part
def levels_of(scene: np.ndarray, look: Look) -> Levels:
    night = max(np.float64(scene[NIGHT]), 2 * look.balance - 1)
    spread = max(np.float64(scene[UPPER_QUARTILE] - scene[LOWER_QUARTILE]), _MIN_SPREAD)
    prominence = (scene[HOTTEST] - scene[INFRARED_MEDIAN]) / spread
    lenience = 0.7 * night  # by night no sun warms the background
    faint = scene[INFRARED_MEDIAN] + (_TARGET_SCORE - lenience) * spread
    return Levels(night, spread, prominence, faint, faint + (2 - lenience) * spread)


def colour_fading(scene: np.ndarray, look: Look) -> float:
    """The share of its weak colour that the result loses.

    Where the infrared source gives the shapes, the tint of the lamps belongs to none of them, and hides people from a
    detector. A narrower infrared view leaves the colour alone, as much of the picture is then the visible one.
    """
    levels = scene.tolist()  # faster than numpy's scalars
    fading = levels[NIGHT] * levels[HAZE] * scalar_ramp(levels[SEEN], 0.7, 0.85) * min(2 * look.balance, 1)
    return _MAX_FADING * fading if fading > 0.004 else 0.0  # less would change no pixel
