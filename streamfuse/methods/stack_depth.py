"""The depth map of a pile of pictures."""

import numpy as np

_LAST_INDEX = 65535
_DOUBTFUL, _CERTAIN = 1.5, 4.0  # how far focus moves the sharpness, in multiples of the noise's


class Depth:
    """Keeps, by cell, the index of the winning picture and how much focus matters there."""

    def __init__(self, sharpness: np.ndarray) -> None:
        self._least, self._most = sharpness.copy(), sharpness.copy()
        self._winners = np.zeros(sharpness.shape, np.uint16)
        self._index = 0

    def add(self, sharpness: np.ndarray, wins: np.ndarray) -> None:
        self._index = min(self._index + 1, _LAST_INDEX)
        np.minimum(self._least, sharpness, out=self._least)
        np.maximum(self._most, sharpness, out=self._most)
        np.copyto(self._winners, self._index, where=wins)

    def indices(self, noise: float) -> np.ndarray:
        """The winners, with those that chance or a neighbour's blur chose replaced. `noise` is a sharpness."""
        import cv2

        swing = cv2.blur((self._most - self._least).astype(np.float32), (3, 3)) / np.float32(noise)
        trust = np.clip((swing - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1) ** 2 + np.float32(1e-6)
        filled = _filled(cv2.medianBlur(self._winners, 5).astype(np.float32), trust)
        return np.rint(filled).astype(np.uint16)


def _filled(values: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Where `trust` is under 1, make up the rest from ever wider surroundings."""
    import cv2

    if values.size == 1:
        return values
    coarse_trust = cv2.pyrDown(trust)
    coarse = _filled(cv2.pyrDown(values * trust) / coarse_trust, np.minimum(2 * coarse_trust, 1))
    return trust * values + (1 - trust) * cv2.resize(coarse, values.shape[::-1])
