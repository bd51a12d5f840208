"""One plane on its way through the hybrid shock filter."""

import math

import numpy as np

from streamfuse_kernels import pixels
from streamfuse_kernels.shock import full

from ...context import Context
from .parameters import ShockParameters

_NO_STEERING = np.empty((0, 0), np.float32)


class Evolution:
    """The complex picture, in 8-bit levels whatever the plane's depth."""

    def __init__(self, plane: np.ndarray, parameters: ShockParameters, context: Context) -> None:
        self._parameters, self._context, self._dtype = parameters, context, plane.dtype
        self._unit = 1.0 if plane.itemsize == 1 else 256.0
        shape = len(plane), plane.shape[1] + 2
        self._real, self._edge, self._next_real, self._next_edge = context.pool.take((4, *shape), np.float32)
        np.multiply(plane, np.float32(1 / self._unit), out=self.picture)
        self._real[:, 0], self._real[:, -1] = self._real[:, 1], self._real[:, -2]
        self._edge.fill(0)

    @property
    def picture(self) -> np.ndarray:
        """The real part."""
        return self._real[:, 1:-1]

    @property
    def edges(self) -> np.ndarray:
        """The imaginary part, divided by theta."""
        return self._edge[:, 1:-1]

    def step(self, denoising: float, sharpening: float) -> None:
        """Take a step with these values of the control functions."""
        given = self._parameters
        turned = given.across * math.sin(given.theta)
        rates = given.across * math.cos(given.theta), turned / given.theta, turned * given.theta, given.along
        terms = np.array([given.time_step, *rates, given.slope, denoising, sharpening], np.float32)
        steering = self._flow_curvature() if given.coherence and sharpening else _NO_STEERING
        now, then = (self._real, self._edge), (self._next_real, self._next_edge)
        self._context.workers.run(full.step, len(self._real), *now, steering, terms, *then)
        (self._real, self._edge), (self._next_real, self._next_edge) = then, now

    def plane(self) -> np.ndarray:
        """The real part, like the plane that it began as."""
        out = self._context.pool.take(self.picture.shape, self._dtype)
        self._context.workers.run(pixels.rescale, len(out), np.ascontiguousarray(self.picture), self._unit, 0.0, out)
        return out

    def _flow_curvature(self) -> np.ndarray:
        """The smoothed picture's second derivative across the local flow (eq. 3.22 and 3.28)."""
        import cv2

        run, take, real, shape = self._context.workers.run, self._context.pool.take, self._real, self.picture.shape
        smooth, tensor, out = take(real.shape, np.float32), take((3, *shape), np.float32), take(shape, np.float32)
        cv2.GaussianBlur(real, (0, 0), self._parameters.sigma, smooth, borderType=cv2.BORDER_REFLECT)
        run(full.gradient_products, len(real), real, tensor)
        for product in tensor:
            cv2.GaussianBlur(product, (0, 0), self._parameters.rho, product, borderType=cv2.BORDER_REFLECT)
        run(full.flow_curvature, len(real), smooth, tensor, out)
        return out
