"""Each phase of the focus kernel against plain numpy."""

import cv2
import numpy as np
import pytest

from streamfuse.context import Context
from streamfuse.media.convert import from_array
from streamfuse.methods.focus import FocusEngine
from streamfuse_kernels.focus.fuse import BLEND, DECIDE, MEASURE, SPREAD, SURVEY
from tests.registration.rigs import texture
from tests.support.stages import noisy

SHAPE = (128, 192)
REACH = 16


def engine_after(pictures, phases, softness=0.5):
    frames = [from_array(picture) for picture in pictures]
    engine = FocusEngine(frames[0], len(frames), Context(), reach=REACH, softness=softness)
    engine.run(frames, phases)
    return engine, frames


def random_pictures(count, dtype):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (count, *SHAPE), dtype, endpoint=True)


def block_sums(values):
    return values.reshape(len(values) // 2, 2, -1, 2).sum(axis=(1, 3))


def both_ways(values, ties):
    """The recursive filter along the first axis; `ties[i]` joins `values[i]` to `values[i + 1]`."""
    values = values.astype(float)
    for index in range(1, len(values)):
        values[index] += ties[index - 1] * (values[index - 1] - values[index])
    for index in range(len(values) - 2, -1, -1):
        values[index] += ties[index] * (values[index + 1] - values[index])
    return values


@pytest.mark.parametrize(("dtype", "step"), [(np.uint8, 256), (np.uint16, 1)])
def test_measure(dtype, step):
    pictures = random_pictures(2, dtype)
    maps = engine_after(pictures, (MEASURE,))[0].maps
    for source, picture in enumerate(pictures.astype(np.int64)):
        halved = block_sums(picture)
        corner = picture[::2, ::2]
        detail = np.abs(cv2.Laplacian(halved.astype(float), -1, borderType=cv2.BORDER_REPLICATE))
        detail += np.abs(corner - picture[::2, 1::2]) + np.abs(corner - picture[1::2, ::2])
        assert np.array_equal(maps.sharpness[source], np.minimum(block_sums(detail) * step // 64, 65535))
        assert np.array_equal(maps.brightness[source, :, : SHAPE[1] // 4], block_sums(halved) * step // 16)


@pytest.mark.parametrize("deviation", [2, 5, 10])
def test_survey_finds_the_noise(deviation):
    scene = cv2.GaussianBlur(texture((480, 640)), (0, 0), 2)
    maps = engine_after([scene, noisy(scene, deviation)], (MEASURE, SURVEY))[0].maps
    assert maps.noise[0] / 256 < 0.5
    assert maps.noise[1] / 256 == pytest.approx(deviation, rel=0.1)


def test_decide_and_spread_are_the_recursive_filter():
    sharp = texture(SHAPE)
    engine, frames = engine_after([sharp, cv2.GaussianBlur(sharp, (0, 0), 1)], (MEASURE, SURVEY, DECIDE))
    maps = engine.maps
    levels = maps.brightness[..., : SHAPE[1] // 4] / 256
    down, across = (1 / (1 + 4 / REACH + np.abs(np.diff(levels, axis=axis)).min(0) / 15) for axis in (1, 2))
    along_rows = both_ways(maps.history[0].T / 8192, across.T).T
    np.testing.assert_allclose(maps.lead[0], along_rows, atol=1e-3)
    engine.run(frames, (SPREAD,))
    np.testing.assert_allclose(maps.lead[0], both_ways(along_rows, down), atol=1e-3)
    assert maps.lead.max() < 0


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("count", [2, 4])
def test_blend(dtype, count):
    pictures = random_pictures(count, dtype)
    engine, frames = engine_after(pictures, (MEASURE,))
    engine.maps.lead[:] = np.random.default_rng(1).uniform(-1, 1, engine.maps.lead.shape)
    leads = np.concatenate([np.zeros_like(engine.maps.lead[:1]), engine.maps.lead])
    claims = np.maximum(1 - (leads.max(0) - leads) / 0.5, 0)
    shares = [cv2.resize(claim / claims.sum(0), SHAPE[::-1]) for claim in claims]
    error = engine.run(frames, (BLEND,)).planes[0] - (shares * pictures.astype(float)).sum(0)
    assert np.abs(error).max() < count * np.iinfo(dtype).max / 256
