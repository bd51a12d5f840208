"""Take out of a thermal picture what is not heat: pixels without a reading, and the text that a camera burns in."""

import logging

import numpy as np

log = logging.getLogger(__name__)

_FADE = 0.05  # of the picture's side, over which a large gap passes from its rim to the usual level

_WATCHED_FRAMES = 8
_SATURATED = 0.9  # of white; compression takes a little off
_EDGE_STEP = 0.45  # of white, within two pixels: a lens blurs real heat more than that
_THIN = 16  # an overlay's strokes and bars are under this part of the picture's side
_MARGIN = 0.2  # of the picture, on each side
_MAX_PARTS = 400

Box = tuple[int, int, int, int]
"""Left, top, width and height."""


class GapFiller:
    """Gives missing pixels the value of the nearest known one, so that they make neither cold spots nor edges."""

    def __init__(self) -> None:
        self._missing: np.ndarray | None = None

    def fill(self, values: np.ndarray, missing: np.ndarray, usual: float) -> np.ndarray:
        """A copy of `values`, of which at least one must be known."""
        if self._missing is None or not np.array_equal(missing, self._missing):
            self._survey(missing)
        filled = values.copy()
        filled.flat[self._gaps] = usual + self._shares * (values.flat[self._nearest] - np.float32(usual))
        return filled

    def _survey(self, missing: np.ndarray) -> None:
        import cv2

        distances, labels = cv2.distanceTransformWithLabels(
            missing.astype(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
        )
        self._missing = missing
        self._gaps = np.flatnonzero(missing)
        self._nearest = np.flatnonzero(~missing)[labels.flat[self._gaps].astype(int) - 1]  # labels count the known
        self._shares = np.exp(-((distances.flat[self._gaps] / (_FADE * max(missing.shape) + 1)) ** 2))


class OverlayEraser:
    """Erases the on-screen display of a video: text and scale bars that are saturated, sharp and never change.

    It looks once, after the first frames. A part of the display that later goes away is shown again.
    """

    def __init__(self, source: int) -> None:
        self._source = source
        self._count = 0
        self._darkest: np.ndarray | None = None
        self._parts: list[tuple[Box, np.ndarray]] = []

    def erase(self, plane: np.ndarray, white: int) -> np.ndarray:
        self._count += 1
        if self._count <= _WATCHED_FRAMES:
            self._darkest = plane.copy() if self._darkest is None else np.minimum(self._darkest, plane)
        if self._count == _WATCHED_FRAMES and self._darkest is not None:
            self._parts = _overlay_parts(self._darkest.astype(np.float32) / white)
            self._darkest = None
            if self._parts:
                log.info("Source %d has text or a scale burnt in, which is not taken for heat.", self._source + 1)
        shown = [box for box, bright in self._parts if (plane.flat[bright] > 0.75 * white).mean() > 0.3]
        if shown:
            plane = plane.copy()
        for box in shown:
            _interpolate(plane, box)
        return plane


def _overlay_parts(darkest: np.ndarray) -> list[tuple[Box, np.ndarray]]:
    """The box of each line of text or bar, and the flat indices of its saturated pixels."""
    import cv2

    saturated = darkest >= _SATURATED
    if not saturated.any():
        return []
    thin = max(min(darkest.shape) // _THIN, 3) | 1
    relief = cv2.morphologyEx(darkest, cv2.MORPH_TOPHAT, np.ones((thin, thin), np.uint8))
    sharp = darkest - cv2.erode(darkest, np.ones((5, 5), np.uint8)) > _EDGE_STEP
    _, labels, boxes, _ = cv2.connectedComponentsWithStats((relief > _EDGE_STEP).astype(np.uint8))
    glyphs = []
    strokes = set()
    bars = []
    for label in np.unique(labels[saturated & sharp & (labels > 0)])[:_MAX_PARTS]:
        left, top, width, height, area = map(int, boxes[label])
        box = left, top, width, height
        window = np.s_[top : top + height, left : left + width]
        own = labels[window] == label
        if not _near_an_edge(box, darkest.shape):
            continue
        if area > 0.9 * width * height and max(width, height) > max(4 * min(width, height), 2 * thin):
            if saturated[window].mean() < 0.5:  # a scale fades, and a hot pipe does not
                bars.append(_whole_bar(relief, box))
        elif 5 <= height <= 2 * thin and sharp[window][own].mean() > 0.5 and saturated[window][own].mean() > 0.25:
            glyphs.append(box)
            if area < 0.7 * width * height:  # a lamp is a blob
                strokes.add(box)
    lines = [
        _box_round(line) for line in _lines(glyphs) if len(line) >= 3 and 2 * len(strokes & set(line)) >= len(line)
    ]
    parts = []
    for left, top, width, height in [*bars, *lines]:
        rows, columns = np.nonzero(saturated[top : top + height, max(left, 0) : left + width])
        bright = np.ravel_multi_index((rows + top, columns + max(left, 0)), darkest.shape)
        if bright.size:
            parts.append(((left - 3, top - 3, width + 6, height + 6), bright))
    return parts


def _near_an_edge(box: Box, shape: tuple[int, ...]) -> bool:
    left, top, width, height = box
    across = (left + width / 2) / shape[1]
    down = (top + height / 2) / shape[0]
    return min(across, 1 - across, down, 1 - down) < _MARGIN


def _whole_bar(relief: np.ndarray, box: Box) -> Box:
    """Follow a scale bar from its bright end to where it is as dark as the scene."""
    left, top, width, height = box
    if width > height:
        top, left, height, width = _whole_bar(relief.T, (top, left, height, width))
        return left, top, width, height
    gaps = np.flatnonzero(np.median(relief[:, left : left + width], axis=1) < 0.03)
    start = int(gaps[gaps < top].max(initial=-1)) + 1
    stop = int(gaps[gaps >= top + height].min(initial=len(relief)))
    return left, start, width, stop - start


def _lines(glyphs: list[Box]) -> list[list[Box]]:
    """Groups of glyphs that stand close on one base line."""
    lines: list[list[Box]] = []
    for glyph in sorted(glyphs):
        left, top, _, height = glyph
        for line in lines:
            last_left, last_top, last_width, last_height = line[-1]
            level = abs(top + height - last_top - last_height) <= max(height, last_height) / 4
            if level and left - last_left - last_width < 2 * max(height, last_height):
                line.append(glyph)
                break
        else:
            lines.append([glyph])
    return lines


def _box_round(line: list[Box]) -> Box:
    """With room for a clock's last digits, which change."""
    top = min(glyph[1] for glyph in line)
    height = max(glyph[1] + glyph[3] for glyph in line) - top
    left = line[0][0]
    return left, top, line[-1][0] + line[-1][2] + 2 * height - left, height


def _interpolate(plane: np.ndarray, box: Box) -> None:
    """Fill a box from the pixels on its two long sides, as FFmpeg's delogo does from four."""
    left, top, width, height = box
    if height > width:
        _interpolate(plane.T, (top, left, height, width))
        return
    strip = plane[:, max(left, 0) : left + width]
    sides = [strip[row].astype(np.float32) for row in (top - 1, top + height) if 0 <= row < len(strip)]
    if sides:
        inside = strip[max(top, 0) : top + height]
        inside[...] = np.linspace(sides[0], sides[-1], len(inside) + 2)[1:-1] + 0.5
