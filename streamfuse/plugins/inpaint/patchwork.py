"""The fill of one hole: its order, and the patches that each step mixes."""

import numpy as np

from streamfuse_kernels.inpaint import KNOWN, OUTSIDE, UNFILLED, coding, dictionary, order, painting

from .parameters import InpaintParameters

_MARGIN = 6  # half of the largest patch, and the pixel that a gradient needs
# A choice is stale once its error has changed by this factor, beyond a mean square that nobody would see.
_STALE, _UNSEEN = 2.0, 2.0
_BETTER = 0.8  # a new choice must beat the old one by this, or it would only flicker


class Patchwork:
    """Write a picture into `picture`, call `fill`, and read it back.

    The first fill chooses every patch. Later ones mix the same places of the new picture, which is quick and steady.
    """

    def __init__(self, hole: np.ndarray, channels: int, parameters: InpaintParameters) -> None:
        import cv2

        self._parameters, side = parameters, parameters.patch
        self._when = np.pad(np.where(hole, np.int32(UNFILLED), np.int32(KNOWN)), _MARGIN, constant_values=OUTSIDE)
        self._padded = np.zeros((channels, *self._when.shape), np.uint16)
        self.picture = self._padded[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        known = (self._when == KNOWN).view(np.uint8)
        self._whole = cv2.erode(known, np.ones((side, side), np.uint8), anchor=(0, 0))
        self._nearness = painting.nearness_table(side)
        self._steps = self._cursor = 0
        most = int(np.count_nonzero(hole))  # untouched pages cost nothing
        self._corners = np.zeros(most, np.int64)
        self._positions = np.zeros((most, parameters.atoms), np.int64)
        self._weights = np.zeros((most, parameters.atoms), np.float32)
        self._errors, self._errors_when_chosen = np.zeros(most, np.float32), np.zeros(most, np.float32)

    def fill(self, allowance: int) -> int:
        """Fill the hole. After the first time, choose at most `allowance` patches anew; gives how many."""
        if not self._steps:
            self._choose_all()
            return 0
        # By the last frame's errors, so that the hole is painted once.
        now, then = self._errors[: self._steps] + _UNSEEN, self._errors_when_chosen[: self._steps] + _UNSEEN
        stale = np.flatnonzero((now > _STALE * then) | (now * _STALE < then))
        # In turn, so that a restless corner cannot take every frame's allowance.
        due = np.roll(stale, -np.searchsorted(stale, self._cursor))[:allowance].tolist()
        self._cursor = due[-1] + 1 if 0 < len(due) < stale.size else 0
        painted = 0
        for step in sorted(due):
            self._paint(painted, step + 1)
            self._choose_again(step)
            painted = step + 1
        self._paint(painted, self._steps)
        return len(due)

    def _choose_all(self) -> None:
        when, half = self._when, self._parameters.patch // 2
        confidence = (when == KNOWN).astype(np.float32)
        priority, row_best = np.zeros_like(confidence), np.zeros(len(when), np.float32)
        box, spread = (0, when.shape[0], 0, when.shape[1]), half + max(half, 3)
        while True:
            order.rank(self._padded[0], when, confidence, half, priority, row_best, box)
            row = int(row_best.argmax())
            if row_best[row] == 0:
                return
            column, step = int(priority[row].argmax()), self._steps
            order.claim(when, confidence, row, column, half, step)
            self._corners[step] = (row - half) * when.shape[1] + column - half
            self._choose_again(step, first=True)
            self._steps += 1
            box = row - spread, row + spread + 1, column - spread, column + spread + 1

    def _choose_again(self, step: int, *, first: bool = False) -> None:
        """Search for a step's patches, and paint it with them if they beat what it has: at first, interpolation."""
        if first:
            self._paint(step, step + 1)
        old = self._positions[step].copy(), self._weights[step].copy(), self._errors[step]
        self._search(step)
        self._paint(step, step + 1)
        if self._errors[step] > old[2] * (1 if first else _BETTER):
            self._positions[step], self._weights[step] = old[:2]
            self._paint(step, step + 1)
        self._errors_when_chosen[step] = self._errors[step]

    def _search(self, step: int) -> None:
        given, corner, (rows, columns) = self._parameters, int(self._corners[step]), self._when.shape
        row, column = divmod(corner, columns)
        known = self._when[row : row + given.patch, column : column + given.patch] < step
        middle = dictionary.search_corner(self._whole, row, column, given.reach)
        top, left = (max(place - given.reach, 0) for place in middle)
        bottom = min(middle[0] + given.reach, rows - given.patch) + 1
        right = min(middle[1] + given.reach, columns - given.patch) + 1
        distances = np.empty((len(self._padded), bottom - top, right - left), np.uint8)
        for channel, out in zip(self._padded, distances, strict=True):
            dictionary.histogram_distances(channel, known, row, column, top, left, out)
        related = np.empty(given.dictionary, np.int64)
        related = related[: dictionary.nearest(distances, self._whole, top, left, given.rule == "max", related)]
        chosen, weights = self._positions[step], self._weights[step]
        count = coding.pursue(coding.differences(self._padded, known, corner, related), chosen, weights)
        chosen[:count], weights[count:] = related[chosen[:count]], 0

    def _paint(self, start: int, stop: int) -> None:
        choices = self._corners, self._positions, self._weights
        painting.paint(self._padded, self._when, *choices, self._nearness, self._errors, start, stop)
