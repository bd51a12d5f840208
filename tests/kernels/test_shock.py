"""The shock filter's kernels against its equations in plain numpy."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfuse.context import Context
from streamfuse.plugins.restore import ShockFilter, ShockParameters
from streamfuse_kernels.shock import noise

from ..support.media import panning
from ..support.stages import noisy, through

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)
SCENE = panning(3, (48, 72))[..., 1]


def shifted(picture, down, right):
    rows, columns = picture.shape
    return np.pad(picture, 1, "edge")[1 + down : 1 + down + rows, 1 + right : 1 + right + columns]


def gradient(picture):
    return (shifted(picture, 1, 0) - shifted(picture, -1, 0)) / 2, (
        shifted(picture, 0, 1) - shifted(picture, 0, -1)
    ) / 2


def curvatures(picture, down, right, softness=1e-6):
    vertical = shifted(picture, 1, 0) + shifted(picture, -1, 0) - 2 * picture
    horizontal = shifted(picture, 0, 1) + shifted(picture, 0, -1) - 2 * picture
    mixed = gradient(gradient(picture)[0])[1]
    across = (down**2 * vertical + 2 * down * right * mixed + right**2 * horizontal) / (down**2 + right**2 + softness)
    return across, vertical + horizontal - across


def steepness(picture):
    def minmod(*way):
        back = picture - shifted(picture, -way[0], -way[1])
        forth = shifted(picture, *way) - picture
        return np.where(back * forth > 0, np.minimum(abs(back), abs(forth)), 0)

    return np.hypot(minmod(1, 0), minmod(0, 1))


def blur(picture, deviation):
    return cv2.GaussianBlur(picture, (0, 0), deviation, borderType=cv2.BORDER_REFLECT)


def flow_curvature(picture):
    down, right = gradient(picture)
    tensor = np.array([[blur(first * second, 5) for first in (down, right)] for second in (down, right)])
    dominant = np.linalg.eigh(tensor.transpose(2, 3, 0, 1))[1][..., -1]
    return curvatures(blur(picture, 1), dominant[..., 0], dominant[..., 1])[0]


@pytest.mark.parametrize("coherence", [False, True])
def test_full_steps_follow_the_complex_equation(coherence):
    parameters = ShockParameters(coherence=coherence)
    start = noisy(SCENE[0], 4)
    evolution = ShockFilter(start.shape, parameters, Context())
    evolution.begin(start)
    for f1, f2 in (1, 0), (1, 0), (0.7, 0.5), (0, 1):
        real = evolution.picture.astype(float)
        picture = real + 1j * parameters.theta * evolution.edges
        across, along = curvatures(picture, *gradient(real))
        diffusion = parameters.across * np.exp(1j * parameters.theta) * across + parameters.along * along
        side = flow_curvature(real) if coherence else across.real
        push = f1 * 2 / np.pi * np.arctan(parameters.slope * picture.imag / parameters.theta) + f2 * np.sign(side)
        expected = real + 0.1 * (f1 * diffusion.real - push * steepness(real))
        expected = expected.clip(cv2.erode(real, None), cv2.dilate(real, None))
        evolution.step(f1, f2)
        assert np.abs(evolution.picture - expected)[abs(side) > 1e-3].max() < 0.01
        assert np.abs(evolution.edges - (picture + 0.1 * diffusion).imag / parameters.theta).max() < 0.01


def plain_denoiser(frames, sigma):
    def blocks(values, down, across):
        """The mean over each 4x4 block and its neighbours, of values that each stand for some pixels."""
        means = values.reshape(len(values) * down // 4, 4 // down, -1, 4 // across).mean(axis=(1, 3))
        return cv2.blur(means, (3, 3), borderType=cv2.BORDER_REPLICATE)

    def variance(values, terms, *size):
        return blocks(abs(values), *size) ** 2 * np.pi / 2 / terms / sigma**2

    carried = gain = None
    for frame in (frame.astype(float) for frame in frames):
        if carried is None:
            carried = frame
            gain = np.ones_like(frame[::4, ::4])
        else:
            change = frame - carried
            local = variance(change[::2] - change[1::2], 2, 2, 1).clip(1, 2.5) * sigma**2
            pairs = change.reshape(len(change) // 2, 2, -1, 2).sum(axis=(1, 3))
            coarse = blocks(pairs**2 / 4, 2, 2) / local
            drift = 144 * blocks(change, 1, 1) ** 2 / local
            surprise = np.maximum((coarse - 1.7) * 0.7, (drift - 8) * 0.06).clip(0)
            error = gain + surprise * (4 * surprise + 2)
            gain = error / (error + 1)
        hessians = [rows[::4] - rows[1::4] - rows[2::4] + rows[3::4] for rows in (frame, frame.T)]
        texture = (np.minimum(variance(hessians[0], 4, 4, 1), variance(hessians[1].T, 4, 1, 4)) - 1).clip(0)
        pace = np.kron((gain - 0.18).clip(0) / 0.82 * gain / (gain + texture / 2), np.ones((4, 4)))
        kept = np.minimum(np.kron(1 - gain, np.ones((4, 4))), ((6.5 - abs(frame - carried) / sigma) / 2.5).clip(0, 1))
        carried = frame - kept * (frame - carried)
        direction = *gradient(carried), (1.2 * sigma) ** 2
        across, along = curvatures(carried, *direction)
        carried = carried + pace * (0.22 * along).clip(-2.5 * sigma, 2.5 * sigma)
        rate = curvatures(carried, *direction)[1] - 0.2 * (across / 3 / sigma).clip(-1, 1) * steepness(carried)
        carried = carried + pace**2 * (0.22 * rate).clip(-2.5 * sigma, 2.5 * sigma)
        yield carried


@pytest.mark.parametrize("unit", [np.uint8(1), np.uint16(256)])
def test_the_denoiser_in_whole_numbers_follows_floats(unit):
    frames = [noisy(SCENE[index], 6, seed) for seed, index in enumerate((0, 0, 0, 0, 0, 1, 1))]
    made = through("denoise", [frame * unit for frame in frames], noise=6)
    for ours, expected in zip(made, plain_denoiser(frames, 6), strict=True):
        assert np.abs(ours / unit - expected).max() < 1


@QUICK
@given(
    st.sampled_from([("denoise", {"noise": 0.3}), ("denoise", {"noise": 100}), ("restore", {"steps": 4})]),
    st.tuples(st.integers(1, 30), st.integers(1, 140)),
    st.sampled_from([np.uint8, np.uint16]),
    st.sampled_from([1, 2, -1]),
)
def test_any_shape_and_stride_gives_the_same_on_any_threads(chosen, shape, dtype, stride):
    (name, parameters) = chosen
    peak = np.iinfo(dtype).max
    wide = np.random.default_rng(0).integers(0, 2, (3, shape[0], shape[1] * abs(stride)), dtype) * dtype(peak)
    frames = wide[..., ::stride]
    alone = through(name, np.ascontiguousarray(frames), **parameters)
    np.testing.assert_array_equal(through(name, frames, threads=3, **parameters), alone)
    for level in 0, 77, peak:
        assert (np.array(through(name, np.full((2, *shape), level, dtype), **parameters)) == level).all()


def test_the_strongest_contrast_does_not_overflow():
    frames = np.random.default_rng(0).integers(0, 2, (4, 24, 40), np.uint8) * np.uint8(255)
    for deviation in 5, 40, 100:
        shallow, deep = (through("denoise", frames * unit, noise=deviation) for unit in (1, np.uint16(256)))
        assert np.abs(np.array(deep) / 256 - shallow).max() < 2


def test_noise_statistics_match_numpy():
    plane = noisy(SCENE[0], 5)[:8, :8].copy()
    before = SCENE[1, :8, :8].astype(np.int32)
    previous = before[None].copy()
    out = np.empty((noise.STATISTICS, 1))
    noise.measure(plane, np.zeros((1, 2), np.int64), 120, 255, previous, out)
    cells = plane.reshape(4, 2, 4, 2).astype(float)
    change = plane - before
    fine = cells[:, 0, :, 0] + cells[:, 1, :, 1] - cells[:, 0, :, 1] - cells[:, 1, :, 0]
    slope = np.c_[np.ones(16), np.indices((4, 4)).reshape(2, -1).T]
    (residual,) = np.linalg.lstsq(slope, cells.sum(axis=(1, 3)).ravel())[1]
    expected = [residual / 13 / 4, (fine**2).mean() / 4, plane.var(ddof=1), (plane <= 120).mean()]
    np.testing.assert_allclose(out[:, 0], [*expected, change.var(ddof=1) / 2, 32 * change.mean() ** 2])
    np.testing.assert_array_equal(previous[0], plane)
