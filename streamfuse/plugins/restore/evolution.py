"""One plane on its way through the hybrid shock filter."""

import math

import numpy as np

from streamfuse_kernels import pixels
from streamfuse_kernels.shock import full
from streamfuse_kernels.shock.terms import SPAN, padded

from ...context import Context
from ...frame import Shape
from .parameters import ShockParameters

_NO_STEERING = np.empty((0, 0), np.float32)


class Evolution:
    """A complex picture, in 8-bit levels whatever the plane's depth. `begin` gives it its first values."""

    def __init__(self, shape: Shape, parameters: ShockParameters, context: Context) -> None:
        self._parameters, self._context, (rows, self._columns) = parameters, context, shape
        self._now, self._then = padded((2, 2, rows), self._columns, np.float32)
        self._flow = padded((4, rows if parameters.coherence else 0), self._columns, np.float32)
        self._inside = np.s_[:, SPAN : SPAN + self._columns]

    def begin(self, plane: np.ndarray) -> None:
        np.multiply(plane, np.float32(1 / _unit(plane)), out=self.picture)
        self._repeat_ends(self._now[0])
        self._now[1] = 0

    @property
    def picture(self) -> np.ndarray:
        """The real part."""
        return self._now[0][self._inside]

    @property
    def edges(self) -> np.ndarray:
        """The imaginary part, divided by theta."""
        return self._now[1][self._inside]

    def step(self, denoising: float, sharpening: float) -> None:
        """Take a step with these values of the control functions."""
        given = self._parameters
        turned = given.across * math.sin(given.theta)
        rates = given.across * math.cos(given.theta), turned / given.theta, turned * given.theta, given.along
        terms = np.array([given.time_step, *rates, given.slope, denoising, sharpening], np.float32)
        steering = self._flow_curvature() if given.coherence and sharpening else _NO_STEERING
        self._context.workers.run(full.step, len(self.picture), self._now, steering, self._columns, terms, self._then)
        self._now, self._then = self._then, self._now

    def result(self, model: np.ndarray) -> np.ndarray:
        """The real part as a plane like `model`."""
        out = self._context.pool.take(model.shape, model.dtype)
        self._context.workers.run(pixels.rescale, len(out), self.picture, _unit(model), 0.0, out)
        return out

    def _repeat_ends(self, plane: np.ndarray) -> None:
        plane[:, SPAN - 1], plane[:, SPAN + self._columns] = plane[:, SPAN], plane[:, SPAN + self._columns - 1]

    def _blur(self, plane: np.ndarray, deviation: float, out: np.ndarray) -> None:
        import cv2

        cv2.GaussianBlur(plane[self._inside], (0, 0), deviation, out[self._inside], borderType=cv2.BORDER_REFLECT)

    def _flow_curvature(self) -> np.ndarray:
        """The smoothed picture's second derivative across the local flow (eq. 3.22 and 3.28)."""
        run, (smooth, out), tensor = self._context.workers.run, self._flow[:2], self._flow[2:]
        self._blur(self._now[0], self._parameters.sigma, smooth)
        self._repeat_ends(smooth)
        run(full.structure, len(out), self._now[0], self._columns, tensor)
        for plane in tensor:
            self._blur(plane, self._parameters.rho, plane)
        run(full.flow_curvature, len(out), smooth, tensor, self._columns, out)
        return out


def _unit(plane: np.ndarray) -> float:
    return 1.0 if plane.itemsize == 1 else 256.0
