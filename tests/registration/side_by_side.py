"""Cameras that stand apart, with a known truth, drawn here so that no reference data is needed."""

from dataclasses import dataclass

import cv2
import numpy as np


def scenery(shape, seed):
    """An RGB picture of overlapping discs and bars with a fine grain: edges at every scale, as in a photograph."""
    random = np.random.default_rng(seed)
    rows, columns = shape
    picture = np.full((rows, columns, 3), 120, np.uint8)
    for size in np.sort(columns / 150 / random.uniform(0.004, 1, 2500) ** 0.6)[::-1]:
        x, y = random.integers((columns, rows)).tolist()
        colour = (random.uniform(50, 190) + random.uniform(-30, 30, 3)).tolist()
        if random.random() < 0.6:
            cv2.circle(picture, (x, y), round(size), colour, -1, cv2.LINE_AA)
        else:
            end = (np.array([x, y]) + random.normal(0, 2 * size, 2)).astype(int).tolist()
            cv2.line(picture, (x, y), end, colour, max(1, round(size / 3)), cv2.LINE_AA)
    grain = cv2.GaussianBlur(random.standard_normal(shape, np.float32), (0, 0), 1)
    return np.clip(picture + 10 * grain[..., None], 0, 255).astype(np.uint8)


@dataclass(frozen=True)
class Camera:
    """Lengths are shares of the picture's width."""

    right: float = 0.0
    down: float = 0.0
    """Where it stands: the near object's parallax. The background's is a quarter of that."""
    focus: str = "far"
    blur: float = 0.005
    gain: float = 1.0
    barrel: float = 0.0
    roll: float = 0.0
    zoom: float = 1.0


FIRST = Camera(focus="near")
BESIDE = Camera(right=0.06, gain=0.8, barrel=0.05, roll=0.5)
ABOVE = Camera(down=-0.05, gain=1.1, barrel=0.03, roll=-1.0)


class Crossing:
    """A near disc before a far background. `far` and `near` are RGB or grey pictures, by default drawn ones."""

    def __init__(self, shape=(270, 480), far=None, near=None, grey=False, noise=1.5):
        self.shape = shape
        self._noise = noise
        self._random = np.random.default_rng(0)
        self._far, self._near = (
            self._light(scenery(shape, seed) if picture is None else picture, grey)
            for seed, picture in enumerate((far, near))
        )
        rows, columns = shape
        disc = cv2.circle(np.zeros(shape, np.uint8), (columns // 2, rows // 2), min(shape) // 4, 255, -1, cv2.LINE_AA)
        self._disc = np.float32(disc if grey else cv2.merge([disc] * 3)) / 255
        self._layers = {}

    def _light(self, picture, grey):
        picture = cv2.resize(picture, self.shape[::-1], interpolation=cv2.INTER_CUBIC)
        return (np.float32(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) if grey else picture) / 255) ** 2.2

    def truth(self, place):
        """The first camera's view with everything sharp, with the disc `place` pixels right of the centre."""
        return self.view(Camera(blur=0), place, noise=0)

    def view(self, camera, place, noise=None):
        if camera not in self._layers:
            self._layers[camera] = self._prepare(camera)
        far, near, disc, rays = self._layers[camera]
        shift = np.array([camera.right, camera.down]) * self.shape[1]
        near, disc = (self._moved(layer, (place, 0) - shift, cv2.BORDER_CONSTANT) for layer in (near, disc))
        light = (near + (1 - disc) * far) * camera.gain
        if rays is not None:
            light = cv2.remap(light, rays, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
        grain = self._random.standard_normal(light.shape, np.float32) * (self._noise if noise is None else noise)
        return np.clip(255 * cv2.pow(np.maximum(light, 0), 1 / 2.2) + grain + 0.5, 0, 255).astype(np.uint8)

    def _prepare(self, camera):
        def blurred(layer, distance):
            sigma = camera.blur * self.shape[1]
            return cv2.GaussianBlur(layer, (0, 0), sigma) if sigma and distance != camera.focus else layer

        shift = np.array([camera.right, camera.down]) * self.shape[1]
        far = self._moved(blurred(self._far, "far"), -shift / 4, cv2.BORDER_REFLECT)
        rays = None
        if camera.barrel or camera.roll or camera.zoom != 1:
            centre = (np.array(self.shape[::-1]) - 1) / 2
            offsets = np.dstack(np.indices(self.shape)[::-1]) - centre
            offsets *= (1 + camera.barrel * (offsets**2).sum(-1, keepdims=True) / (centre**2).sum()) / camera.zoom
            rays = np.float32(centre + offsets @ cv2.getRotationMatrix2D((0, 0), camera.roll, 1)[:, :2])
        return far, blurred(self._near * self._disc, "near"), blurred(self._disc, "near"), rays

    def _moved(self, layer, shift, border):
        matrix = np.column_stack([np.eye(2), np.rint(shift)])
        return cv2.warpAffine(layer, matrix, self.shape[::-1], flags=cv2.INTER_NEAREST, borderMode=border)


def damage(first, truth, fused):
    """The share of pixels whose surroundings are 10 grey levels further from the truth than the first camera's."""

    def error(picture):
        difference = picture.astype(np.float32) - truth
        return cv2.blur(np.abs(difference.mean(axis=2) if difference.ndim == 3 else difference), (7, 7))

    return float((error(fused) > error(first) + 10).mean())
