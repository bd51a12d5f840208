"""Run one stage by itself on arrays."""

import cv2
import numpy as np

from streamfuse.context import Context
from streamfuse.media.convert import from_array, to_array
from streamfuse.plugins import STAGES
from streamfuse.util.workers import Workers


def stage(name, threads=1, **parameters):
    kind = STAGES.load(name)
    return kind(kind.Parameters.checked(parameters), Context(workers=Workers(threads)))


def through(name, pictures, **parameters):
    """What the stage makes of a stream of pictures."""
    running = stage(name, **parameters)
    return [to_array(running.after(from_array(picture), [])) for picture in pictures]


def noisy(picture, deviation, seed=0):
    noise = np.random.default_rng(seed).standard_normal(picture.shape, np.float32)
    return np.rint(picture + deviation * noise).clip(0, np.iinfo(picture.dtype).max).astype(picture.dtype)


def mask_file(folder, mask):
    cv2.imwrite(str(folder / "mask.png"), np.where(mask, np.uint8(255), np.uint8(0)))
    return str(folder / "mask.png")
