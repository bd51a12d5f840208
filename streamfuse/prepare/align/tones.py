"""Make the first source look like another one, to stand in for it outside its view."""

import numpy as np

from ...frame import Colour

_KNOTS = 16
_MOST_GAIN = 16


def tone_table(first: np.ndarray, source: np.ndarray, colour: Colour, chroma: bool, mode: str) -> np.ndarray:
    """For each level of a plane of the first source, the level to show; from samples of the same spots in both.

    A differently focused source differs by a gain, which exposure matching later takes off the stand-in too.
    A bracket differs by a curve. Infrared and scans have no such relation, so the first source stays as it is.
    """
    levels = np.arange(colour.peak + 1, dtype=np.float32)
    if mode == "exposure" and first.size >= _KNOTS:
        count = first.size // _KNOTS * _KNOTS
        ours, theirs = (np.sort(values[:count]).reshape(_KNOTS, -1).mean(axis=1) for values in (first, source))
        # Past the sampled levels the curve goes on at its mean slope, so that no detail there is flattened.
        slope = min((theirs[-1] - theirs[0] + 1) / (ours[-1] - ours[0] + 1), _MOST_GAIN)
        levels = np.interp(levels, ours, theirs) + slope * (levels - np.clip(levels, ours[0], ours[-1]))
    elif mode == "focus" and first.size and chroma:
        levels += source.mean() - first.mean()
    elif mode == "focus" and first.size:
        black = colour.levels[0]
        gain = min(max(source.mean() - black, 1) / max(first.mean() - black, 1), _MOST_GAIN)
        levels = black + (levels - black) * np.float32(gain)
    return np.clip(levels + 0.5, 0, colour.peak).astype(colour.dtype)
