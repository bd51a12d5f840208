"""The far half of the focus scene: a town on a lake, under mountains."""

import cv2
import numpy as np

from .canvas import COLUMNS, FINE, ROWS, Canvas, blur, fractal, ramp

_SHORE = 352
_HAZE = np.array([186, 206, 228])
_WALLS = np.array(
    [(252, 240, 214), (246, 204, 128), (238, 164, 124), (255, 250, 240), (232, 190, 160), (250, 222, 160)]
)
_ROOFS = np.array([(186, 84, 52), (206, 106, 62), (150, 72, 54), (176, 96, 70)])


def lakeside(random: np.random.Generator) -> np.ndarray:
    """The view as a (rows, columns, 3) uint8 picture."""
    canvas = Canvas()
    _sky(canvas, random)
    _mountains(canvas, random, [(0, 190), (130, 112), (250, 178), (400, 74), (520, 160), (660, 104), (960, 200)], 0.36)
    _mountains(canvas, random, [(0, 176), (150, 232), (300, 262), (470, 222), (700, 190), (880, 120), (960, 140)], 0.2)
    _town(canvas, random)
    _lake(canvas, random)
    for column, row, size in (318, 398, 34), (640, 380, 21), (128, 372, 15):
        _boat(canvas, column, row, size)
    return np.ascontiguousarray(canvas.reduced()[..., :3])


def _sky(canvas: Canvas, random: np.random.Generator) -> None:
    shape = (280 * FINE, COLUMNS * FINE)
    rows = np.arange(shape[0])[:, None] / FINE
    canvas.composite(ramp(rows, [0, 130, 260], [(58, 122, 204), (138, 186, 232), (240, 230, 216)]), np.ones(shape))
    cloud = fractal(random, shape, (4, 5), 7)
    lit = 232 + 60 * (cloud - np.roll(cloud, 9, 0))
    canvas.composite(lit[..., None] + np.array([12, 10, 12], np.float32), (1.7 * cloud - 0.15).clip(0, 0.95))


def _mountains(canvas: Canvas, random: np.random.Generator, peaks: list[tuple[int, int]], haze: float) -> None:
    top = min(row for _, row in peaks) - 24
    shape = ((_SHORE - top) * FINE, COLUMNS * FINE)
    rows = top + np.arange(shape[0], dtype=np.float32)[:, None] / FINE
    ridge = np.interp(np.arange(shape[1]) / FINE, *np.transpose(peaks)) + 13 * fractal(random, shape, (1, 14), 6)[0]
    relief = -np.sum([np.abs(fractal(random, shape, (2 * size, 11 * size), 4)) / size for size in (1, 2, 5)], 0)
    light = np.tanh(13 * cv2.Sobel(relief, cv2.CV_32F, 1, 0) / 4)[..., None] / 2 + 0.5
    level = rows + 42 * fractal(random, shape, (5, 30))
    stops = [140, 152, 196, 236]
    sunny = ramp(level, stops, [(255, 250, 242), (176, 160, 146), (142, 140, 112), (92, 128, 70)])
    shaded = ramp(level, stops, [(150, 176, 218), (66, 80, 112), (48, 70, 92), (28, 66, 66)])
    mist = (haze + (rows - ridge.astype(np.float32)) / 520).clip(0, 0.8)[..., None]
    paint = (shaded + (sunny - shaded) * light) * (1 - mist) + _HAZE.astype(np.float32) * mist
    canvas.composite(paint, ((rows - ridge) * FINE).clip(0, 1), (top * FINE, 0))


def _hilltop(column: float) -> float:
    return float(np.interp(column, [0, 170, 330, 520, 640, 800, 960], [322, 312, 272, 222, 226, 266, 282]))


def _town(canvas: Canvas, random: np.random.Generator) -> None:
    outline = [(column, _hilltop(column)) for column in range(0, COLUMNS + 1, 10)]
    canvas.polygon([*outline, (COLUMNS, _SHORE), (0, _SHORE)], (66, 100, 58))
    for row in range(222, _SHORE - 3, 2):
        for column in random.uniform(0, COLUMNS, 34):
            if row < _hilltop(column):
                continue
            in_town = abs(column - 540) < 70 + 2.5 * (row - 222)
            if in_town and random.random() < 0.2:
                _house(canvas, random, column, row)
            elif not in_town or random.random() < 0.2:
                _tree(canvas, random, column, row)
        if row == 250:
            _tower(canvas, 532, row)
    canvas.box(0, _SHORE - 5, COLUMNS, 5, (196, 180, 150))
    for column in range(4, COLUMNS, 9):
        canvas.oval((column, _SHORE), 2.4, 3, (84, 76, 70))


def _tree(canvas: Canvas, random: np.random.Generator, column: float, row: float) -> None:
    green = np.array([random.uniform(58, 104), random.uniform(112, 134), 62])
    size = random.uniform(4, 7)
    if random.random() < 0.12:
        canvas.oval((column, row - 9), 2.4, 12, green * 0.48)
        canvas.oval((column - 0.9, row - 10), 1, 9, green * 0.72)
        return
    canvas.oval((column, row - 3), size, size * 0.9, green * 0.55)
    for across, down in random.uniform(-0.6, 0.5, (6, 2)):
        canvas.oval((column + across * size, row - 4 + down * size), 1.9, 1.6, green * (0.95 - 0.4 * (across + down)))


def _house(canvas: Canvas, random: np.random.Generator, column: float, row: float) -> None:
    bays, floors = int(random.integers(2, 5)), int(random.integers(2, 4))
    width = 6 * bays + 3
    height = 7 * floors + 3
    side = 7
    left, top = column - width / 2, row - height
    right = left + width
    wall = random.choice(_WALLS)
    roof = random.choice(_ROOFS)
    gable = [(right, row), (right, top), (right + side / 2, top - 6), (right + side, top - 1), (right + side, row - 1)]
    canvas.polygon(gable, wall * (0.56, 0.57, 0.68))
    canvas.box(left, top, width, height, wall)
    canvas.box(left, top, width, 1.5, wall * 0.6)
    canvas.polygon([(left - 1.5, top), (left + 2.5, top - 6), (right + side / 2, top - 6), (right, top)], roof)
    canvas.box(left + random.uniform(4, width - 2), top - 8.5, 1.4, 4, wall * 0.85)
    for floor, bay in np.ndindex(floors, bays):
        canvas.box(left + 3.3 + 6 * bay, top + 3.5 + 7 * floor, 2, 3.2, (58, 66, 82))


def _tower(canvas: Canvas, left: float, row: float) -> None:
    stone = np.array([250, 232, 198])
    dark = (58, 56, 66)
    canvas.box(left, row - 76, 19, 76, stone)
    canvas.box(left + 19, row - 76, 6, 76, stone * (0.56, 0.57, 0.68))
    canvas.polygon([(left - 2, row - 76), (left + 12, row - 112), (left + 19, row - 76)], (196, 96, 58))
    canvas.polygon([(left + 27, row - 76), (left + 12, row - 112), (left + 19, row - 76)], (118, 62, 56))
    canvas.line([(left + 12, row - 112), (left + 12, row - 120)], 0.6, dark)
    for height in 75, 57, 34:
        canvas.box(left - 1, row - height, 26, 1, stone * 0.6)
    for column in left + 5.5, left + 13.5:
        canvas.line([(column, row - 69), (column, row - 62)], 3, dark)
    canvas.oval((left + 9.5, row - 45), 6.4, 6.4, dark)
    canvas.oval((left + 9.5, row - 45), 5.3, 5.3, (255, 255, 250))
    canvas.line([(left + 9.5, row - 49.5), (left + 9.5, row - 45), (left + 12.5, row - 43.5)], 0.6, dark)


def _lake(canvas: Canvas, random: np.random.Generator) -> None:
    shape = ((ROWS - _SHORE) * FINE, COLUMNS * FINE)
    rows, columns = np.indices(shape, np.float32)
    ripple = fractal(random, shape, (60, 26), 3)
    sideways = columns + ripple * (4 + rows / 22)
    upward = _SHORE * FINE - 2 - rows * 1.15 + ripple * rows / 9
    mirrored = cv2.remap(canvas.pixels, sideways, upward, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)[..., :3]
    water = ramp(rows[:, :1] / shape[0], [0, 1], [(44, 112, 136), (14, 70, 104)])
    share = (0.62 - 0.4 * rows / shape[0] + 0.1 * ripple)[..., None]
    canvas.composite(water + share * (blur(mirrored, 1) - water), np.ones(shape), (_SHORE * FINE, 0))


def _boat(canvas: Canvas, column: float, row: float, size: float) -> None:
    def shape(*points: tuple[float, float]) -> np.ndarray:
        return np.array(points) * size + (column, row)

    for step in range(1, 7):
        reach = 0.36 - step * 0.045
        canvas.line(shape((-reach, 0.07 * step), (reach, 0.07 * step)), 0.5, (160, 192, 204))
    canvas.polygon(shape((-0.45, -0.12), (0.5, -0.14), (0.34, 0.02), (-0.38, 0.02)), (124, 44, 40))
    canvas.polygon(shape((0, -1.3), (0, -0.2), (-0.46, -0.2), (-0.28, -0.8)), (255, 253, 246))
    canvas.polygon(shape((0.05, -1.15), (0.05, -0.2), (0.48, -0.2)), (222, 226, 236))
