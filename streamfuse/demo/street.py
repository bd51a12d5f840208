"""What stands still in the night scene. Paint has a fourth value here: its heat, as the infrared camera shows it."""

import cv2
import numpy as np

from .canvas import COLUMNS, FINE, ROWS, Canvas, blur, fractal, ramp

PAVEMENT = 372
KERB = 410
_LAMP = (186, 226)
_IRON = (26, 28, 34, 74)
# Left edge, width, top and wall paint.
_HOUSES = [
    (-10, 196, 92, (150, 84, 66, 72)),
    (186, 168, 136, (176, 160, 132, 82)),
    (354, 150, 74, (110, 116, 134, 62)),
    (620, 176, 112, (140, 78, 64, 76)),
    (796, 176, 62, (132, 138, 128, 66)),
]
# A house's index, its sign and the sign's light.
_SHOPS = [(0, "CAFE", (255, 70, 140)), (1, "BOOKS", (255, 190, 70)), (4, "NOODLES", (60, 225, 255))]


def street(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The empty street as uint8 pictures: RGB by its own lights, and grey infrared."""
    things, lights = Canvas(), Canvas()
    _skyline(things, lights, random)
    for house in _HOUSES:
        _house(things, lights, random, *house)
    for index, words, light in _SHOPS:
        _shop(things, lights, random, _HOUSES[index][0] + 18, _HOUSES[index][1] - 36, words, np.array(light))
    lights.box(770, 160, 30, 126, (0, 0, 0))
    lights.line([(770, 160), (800, 160), (800, 286), (770, 286), (770, 160)], 1.5, (120, 110, 255))
    for index, letter in enumerate("HOTEL"):
        lights.text(letter, (785, 177 + 23 * index), 23, (255, 84, 60))
    _road(things)
    _furniture(things, lights)
    surfaces = things.reduced().astype(np.float32)
    glowing = lights.reduced()[..., :3].astype(np.float32)
    surfaces *= 1 + 0.07 * fractal(random, (ROWS, COLUMNS), (14, 24))[..., None]
    return _lit(surfaces[..., :3], glowing, random), blur(surfaces[..., 3], 0.8).clip(0, 255).astype(np.uint8)


def _skyline(things: Canvas, lights: Canvas, random: np.random.Generator) -> None:
    shape = (PAVEMENT * FINE, COLUMNS * FINE)
    rows = np.arange(shape[0])[:, None] / FINE
    things.composite(ramp(rows, [0, 300], [(14, 22, 76, 8), (150, 100, 190, 40)]), np.ones(shape))
    for column, row, shine in random.uniform((0, 0, 40), (COLUMNS, 130, 170), (110, 3)):
        lights.oval((column, row), 0.5, 0.5, (shine, shine, shine))
    lights.oval((590, 52), 15, 15, (226, 226, 210))
    lights.oval((583, 48), 14, 14, (0, 0, 0))
    for left, top in (200, 84), (262, 108), (490, 150), (530, 196), (574, 128), (668, 70), (730, 92):
        things.box(left, top, 44, PAVEMENT - top, (36, 38, 66, 42 + top / 20))
        lights.box(left, top, 44, PAVEMENT - top, (0, 0, 0))
        for floor, bay in np.argwhere(random.random(((330 - top) // 9, 5)) < 0.24):
            lights.box(
                left + 4 + 8 * bay, top + 6 + 9 * floor, 2.5, 3, np.array([150, 126, 84]) * random.uniform(0.4, 1)
            )


def _house(
    things: Canvas, lights: Canvas, random: np.random.Generator, left: int, width: int, top: int, paint: tuple[int, ...]
) -> None:
    wall = np.array(paint)
    things.box(left, top, width, PAVEMENT - top, wall * (0.7, 0.7, 0.7, 0.94))
    for course, row in enumerate(range(top, PAVEMENT, 5)):
        for column in range(left + 6 * (course % 2), left + width - 10, 12):
            shade = random.uniform(0.82, 1.1)
            things.box(column, row, 10.5, 3.5, wall * (shade, shade, shade, 0.8 + 0.2 * shade))
    trim = (190, 184, 170, paint[3] - 20)
    for part in (left + 24, top - 22, 16, 22), (left - 3, top - 5, width + 6, 8):
        lights.box(*part, (0, 0, 0))
        things.box(*part, wall * (0.6, 0.6, 0.6, 1.5) if part[2] == 16 else trim)
    lights.box(left, top, width, PAVEMENT - top, (0, 0, 0))
    things.box(left, top, 2, PAVEMENT - top, (30, 30, 34, 48))
    bays = width // 42
    for row in range(top + 20, 244, 52):
        for column in left + (np.arange(bays) + 0.5) * width / bays - 10:
            things.box(column - 2, row - 2, 24, 37, trim)
            things.box(column, row, 20, 31, (24, 32, 54, random.uniform(92, 112)))
            if random.random() < 0.36:
                lamp = np.array([236, random.uniform(160, 196), random.uniform(70, 130)]) * random.uniform(0.6, 1)
                lights.box(column, row, 20, 31, lamp)
                lights.polygon(
                    [(column, row), (column + 8, row), (column + 2, row + 31), (column, row + 31)], lamp * 0.6
                )
            for bar in (column + 9.5, row, 1, 31), (column, row + 11, 20, 1):
                things.box(*bar, trim)
                lights.box(*bar, (20, 12, 6))
    things.box(left + width - 56, 298, 36, 74, trim)
    things.box(left + width - 53, 301, 30, 71, (44, 52, 60, 90))


def _shop(
    things: Canvas, lights: Canvas, random: np.random.Generator, left: int, width: int, words: str, light: np.ndarray
) -> None:
    things.box(left - 4, 270, width + 8, 102, (40, 40, 46, 60))
    lights.text(words, (left + width / 2, 285), 24, light * 0.8 + 50)
    lights.line([(left, 301), (left + width, 301)], 1, light)
    for column in np.linspace(left, left + width, 4)[:-1] + 2:
        things.box(column, 307, width / 3 - 4, 50, (40, 40, 50, 98))
        lights.box(column, 307, width / 3 - 4, 50, light * 0.16 + (40, 28, 14))
        for shelf in 322, 338, 354:
            for item in np.arange(column + 2, column + width / 3 - 9, 4.5):
                height = random.uniform(5, 11)
                lights.box(item, shelf - height, 2.5, height, light * 0.2 + random.uniform(10, 130, 3) * (1, 0.8, 0.6))


def _road(things: Canvas) -> None:
    things.box(0, PAVEMENT, COLUMNS, KERB - PAVEMENT, (112, 110, 112, 78))
    for column in range(-200, COLUMNS + 200, 36):
        things.line([(column, PAVEMENT), (column + (column - 560) * 0.2, KERB)], 0.5, (60, 60, 62, 66))
    for row in PAVEMENT, 382, 395:
        things.line([(0, row), (COLUMNS, row)], 0.5, (60, 60, 62, 66))
    things.box(0, KERB, COLUMNS, ROWS - KERB, (52, 54, 62, 62))
    things.box(0, KERB - 3, COLUMNS, 5, (150, 150, 150, 92))
    for column in range(-30, COLUMNS, 150):
        things.polygon([(column, 492), (column + 76, 492), (column + 74, 497), (column - 4, 497)], (200, 200, 190, 46))


def _furniture(things: Canvas, lights: Canvas) -> None:
    column, row = _LAMP
    for canvas, iron in (things, _IRON), (lights, (0, 0, 0)):
        canvas.line([(column, 400), (column, row + 10)], 3.5, iron)
        canvas.line([(column, 400), (column, 368)], 7, iron)
        canvas.polygon([(column - 13, row - 11), (column, row - 21), (column + 13, row - 11)], iron)
        canvas.line([(644, 402), (644, 280)], 3.5, iron)
        canvas.box(635, 246, 18, 46, iron)
        for railing in range(506, 620, 7):
            canvas.line([(railing, PAVEMENT), (railing, 330)], 1, iron)
        canvas.line([(504, 336), (620, 336)], 1.5, iron)
    glass = [(column - 10, row - 10), (column + 10, row - 10), (column + 6, row + 11), (column - 6, row + 11)]
    things.polygon(glass, (0, 0, 0, 120))
    lights.polygon(glass, (255, 240, 196))
    for height, light in (255, (50, 12, 10)), (269, (46, 34, 8)), (283, (60, 255, 150)):
        lights.oval((644, height), 5, 5, light)


def _lit(surfaces: np.ndarray, glowing: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Light the surfaces by the moon, the lamp and the signs, and mirror the lights in the wet road."""
    rows, columns = np.indices((ROWS, COLUMNS), np.float32)
    across, down = columns - _LAMP[0], rows - _LAMP[1]
    lamp = 0.8 / (1 + (across**2 + down**2) / 52**2) + 0.55 * np.exp(-((across / 95) ** 2) - ((rows - 398) / 24) ** 2)
    spill = cv2.resize(blur(glowing[::4, ::4], 6), (COLUMNS, ROWS))
    ambient = np.interp(rows, [130, 340], [1, 0.4])[..., None] * (0.17, 0.2, 0.31)
    picture = surfaces * (ambient + lamp[..., None] * (1, 0.74, 0.4) + spill / 150)
    picture += glowing + 0.4 * blur(glowing, 4) + 0.2 * spill
    ripple = fractal(random, (ROWS, COLUMNS), (130, 30), 2)
    streaks = cv2.GaussianBlur(glowing, (0, 0), 2.5, sigmaY=11)
    mirrored = cv2.remap(streaks, columns + 5 * ripple, 362 - 1.25 * (rows - KERB) + 9 * ripple, cv2.INTER_LINEAR)
    wet = (rows > KERB + 2) * (0.55 + 0.35 * fractal(random, (ROWS, COLUMNS), (16, 6)) + 0.2 * ripple).clip(0, 1)
    return (picture + mirrored * wet[..., None]).clip(0, 255).astype(np.uint8)
