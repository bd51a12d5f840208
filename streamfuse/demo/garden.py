"""The focus scene: a bank of flowers before a town, seen by two cameras side by side, one focused on each."""

import cv2
import numpy as np

from .canvas import COLUMNS, FINE, ROWS, Canvas, blur, ramp
from .lakeside import lakeside

_DEFOCUS = 3.2  # the blur's sigma, in pixels
_FAR_EXPOSURE = 0.92
_PARALLAX = 22, 4  # pixels by which the second camera sees the flowers and the town further left

# A petal's paint from its root to its tip.
_PINK = [(140, 10, 74), (214, 44, 128), (246, 122, 184), (255, 190, 220)]
_CRIMSON = [(70, 0, 30), (150, 8, 60), (214, 30, 92), (240, 84, 132)]
_WHITE = [(190, 186, 110), (226, 224, 214), (252, 250, 250), (255, 255, 255)]
_ORANGE = [(160, 50, 0), (238, 116, 10), (255, 172, 30), (255, 212, 84)]
# Column, row, radius, petals and paint, from the back to the front.
_BLOOMS = [
    (38, 372, 44, 17, _WHITE),
    (232, 404, 48, 13, _ORANGE),
    (724, 418, 46, 17, _WHITE),
    (922, 232, 52, 8, _CRIMSON),
    (560, 486, 36, 13, _ORANGE),
    (408, 478, 44, 17, _WHITE),
    (62, 142, 50, 8, _CRIMSON),
    (146, 268, 88, 8, _PINK),
    (836, 340, 80, 8, _PINK),
    (112, 470, 58, 8, _CRIMSON),
    (900, 478, 54, 13, _ORANGE),
]


class Garden:
    labels = ("Camera 1: focused near", "Camera 2, beside it: focused far", "Fused: sharp at every depth")
    noise = (2.0, 2.0)

    def __init__(self) -> None:
        far, near = lakeside(np.random.default_rng(3)), flowers(np.random.default_rng(5))
        beside = np.pad(far, ((0, 0), (0, _PARALLAX[1]), (0, 0)), "reflect")[:, _PARALLAX[1] :].copy()
        self._layers = [
            (near, blur(far, _DEFOCUS), 1.0, 0),
            (blur(near, _DEFOCUS), beside, _FAR_EXPOSURE, _PARALLAX[0]),
        ]
        self._rows, self._columns = np.indices((ROWS, COLUMNS), np.float32)
        self._bend = (1 - self._rows / ROWS) ** 1.3

    def views(self, phase: float) -> list[np.ndarray]:
        """Each camera's RGB picture, `phase` (0 to 1) of the way through the loop."""
        views = []
        for near, far, exposure, parallax in self._layers:
            gust = 2 * np.pi * phase - (self._columns[:1] + parallax) / 260
            columns = self._columns + parallax + self._bend * (17 * np.sin(gust) + 6 * np.sin(3 * gust + 1))
            swayed = cv2.remap(near, columns, self._rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
            clear = cv2.cvtColor(255 - swayed[..., 3], cv2.COLOR_GRAY2RGB)
            behind = cv2.multiply(far, clear, scale=1 / 255)
            views.append(cv2.addWeighted(cv2.cvtColor(swayed, cv2.COLOR_RGBA2RGB), exposure, behind, exposure, 0))
        return views


def flowers(random: np.random.Generator) -> np.ndarray:
    """The flowers as (rows, columns, 4) uint8: colour already multiplied by cover, and cover."""
    canvas = Canvas()
    for shade in np.linspace(0.4, 1.1, 330):
        column = random.uniform(-20, COLUMNS + 20)
        height = random.uniform(0.35, 1) * (76 + 150 * abs(2 * column / COLUMNS - 1) ** 2)
        green = shade * np.array([random.uniform(84, 150), random.uniform(150, 180), 50])
        _blade(canvas, _curve((column, ROWS + 12), (column + random.normal(0, 26), ROWS - height)), 3.6, green)
    for column, row, radius, _, _ in _BLOOMS:
        stem = _curve((column + random.uniform(-44, 44), ROWS + 12), (column, row))
        canvas.line(stem, 2 + radius / 30, (54, 98, 36))
        canvas.line(stem - (1, 0), 1, (150, 190, 84))
        for index, side in (4, 1), (7, -1):
            tip = stem[index] + (side * random.uniform(0.6, 1) * radius, -0.7 * radius)
            _blade(canvas, _curve(stem[index], tip), radius / 11, np.array([96, 158, 56]))
    for column, row, radius, petals, paints in _BLOOMS:
        _bloom(canvas, random, (column, row), radius, petals, paints)
    return canvas.reduced()


def _curve(root: np.ndarray | tuple[float, float], tip: np.ndarray | tuple[float, float]) -> np.ndarray:
    """Points of a stalk that starts upright and bends over to its tip."""
    along = np.linspace(0, 1, 16)[:, None]
    return np.add(root, np.subtract(tip, root) * np.hstack([along**2, along * (1.4 - 0.4 * along)]))


def _blade(canvas: Canvas, spine: np.ndarray, width: float, green: np.ndarray) -> None:
    spread = width * np.sin(np.linspace(0.5, np.pi, len(spine)))[:, None] * (1, 0.4)
    canvas.polygon([*spine, *(spine + spread)[::-1]], green * 0.68)
    canvas.polygon([*spine, *(spine - spread)[::-1]], green)


def _bloom(
    canvas: Canvas,
    random: np.random.Generator,
    centre: tuple[int, int],
    radius: int,
    petals: int,
    paints: list[tuple[int, int, int]],
) -> None:
    reach = round(radius * FINE * 1.15)
    down, across = (np.indices((2 * reach, 2 * reach), np.float32) - reach) / (radius * FINE)
    lean = np.exp(1j * random.uniform(-0.6, 0.6))
    squash = random.uniform(0.74, 0.9)
    turned = (across + 1j * down) * complex(lean)
    place = turned.real + 1j * turned.imag / squash
    distance, angle = np.abs(place), np.angle(place)
    corner = centre[1] * FINE - reach, centre[0] * FINE - reach
    sunlit = ramp(distance, [0.16, 0.32, 0.62, 1], paints) * (1 - 0.08 * (across + down))[..., None]
    paint, cover = np.zeros_like(sunlit), np.zeros_like(distance)
    for petal in random.permutation(petals):
        heading = 2 * np.pi * (petal + random.uniform(-0.12, 0.12)) / petals
        side = ((angle - heading + np.pi) % (2 * np.pi) - np.pi) * petals / 4.1  # -1 to 1 over the petal
        on = np.abs(side) < 1
        side = side[on]
        length = random.uniform(0.92, 1.04) * (1 - side**4) ** 0.3 + 0.022 * np.cos(11 * side)
        veins = 0.06 * np.cos(11 * side) + 0.035 * np.cos(37 * side + petal) + 0.09 * side - 0.14 * side**4
        inside = ((length - distance[on]) * radius * FINE).clip(0, 1)
        paint[on] += inside[:, None] * (sunlit[on] * (0.96 + veins[:, None]) - paint[on])
        cover[on] += inside * (1 - cover[on])
    canvas.composite(paint / np.maximum(cover, 0.01)[..., None], cover, corner)
    # The florets sit on a golden-angle spiral.
    canvas.oval(centre, 0.21 * radius, 0.2 * radius * squash, (110, 58, 10))
    for floret in range(90, 0, -1):
        spot = 0.21 * np.sqrt(floret / 90) * np.exp(2.39996j * floret)
        spot = complex(spot.real, spot.imag * squash) / lean
        gold = np.array([250, 196, 40]) * (0.95 - 0.9 * (spot.real + spot.imag))
        canvas.oval(np.add(centre, (spot.real * radius, spot.imag * radius)), radius / 70, radius / 70, gold)
