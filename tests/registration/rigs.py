"""Misregistered cameras with known homographies, and ways to watch registration at work."""

import cv2
import numpy as np

from streamfuse.context import Context
from streamfuse.media.convert import from_array, to_array
from streamfuse.registration import make_aligner
from streamfuse.registration.homography import distances, lattice
from streamfuse.registration.rig import Rig
from streamfuse.settings.fusion import FusionSettings
from tests.support import data, pictures, read_grey, tool


def pose(shape, turn=0.0, scale=1.0, right=0.0, down=0.0, tilt=0.0):
    rows, columns = shape[:2]
    matrix = np.vstack([cv2.getRotationMatrix2D((columns / 2, rows / 2), turn, scale), [tilt / columns, 0, 1]])
    matrix[:2, 2] += right, down
    return matrix


def moved(picture, matrix, shape=None):
    """What a camera sees whose transform is `matrix`."""
    size = (shape or picture.shape[:2])[::-1]
    return cv2.warpPerspective(picture, matrix, size, flags=cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


def error(found, truth, shape):
    """The mean distance in pixels, over the whole picture."""
    return distances(found, truth, lattice(shape[:2])).mean()


def texture(shape, seed=0):
    """Detail at every scale, the same for one seed."""
    random = np.random.default_rng(seed)
    total = sum(cv2.GaussianBlur(random.standard_normal(shape), (0, 0), sigma) * sigma for sigma in (1.5, 4, 10))
    return np.clip(128 + 40 * total / total.std(), 0, 255).astype(np.uint8)


def focus_scene(plain=False, **options):
    """Grey (near, far, truth) frames."""
    far, near = (cv2.imread(str(data(name))) for name in ("stack/pcb_expected.jpg", "exposure/house/03.jpg"))
    for frames in tool("scenes").focus_scene(np.full_like(far, 140) if plain else far, near, **options):
        yield [cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) for frame in frames]


def thermal_pairs():
    """(visible, infrared) by name."""
    return {
        folder.name: pictures(f"thermal/{folder.name}", read_grey)[::-1] for folder in sorted(data("thermal").iterdir())
    }


def write_rig(path, shapes, transforms, offsets=None):
    """A rig file; `transforms` and `offsets` are those of the sources after the first."""
    offsets = offsets or [0.0] * len(transforms)
    path.write_text(Rig(tuple(shapes), (np.eye(3), *transforms), (0.0, *offsets)).text())
    return path


class Watched:
    """An aligner that takes and gives arrays."""

    def __init__(self, live=False, **settings):
        self.context = Context(settings=FusionSettings(**settings), live=live)
        self.aligner = make_aligner(self.context)
        self._count = 0

    def push(self, *arrays):
        self._count += 1
        return [to_array(frame) for frame in self.aligner.apply([from_array(a, self._count / 30) for a in arrays])]

    def state(self, source=1):
        return self.context.status["align"][source - 1]["state"]

    def matrix(self, source=1):
        return self.aligner.transform(source)


def aligned(*arrays, **settings):
    watched = Watched(**settings)
    watched.push(*arrays)
    return watched
