import cv2
import numpy as np
import pytest
from skimage import data as samples

from streamfuse.context import Context
from streamfuse.errors import InputError
from streamfuse.plugins.restore import ShockFilter, ShockParameters

from ..support import pictures
from ..support.media import psnr
from ..support.stages import noisy, stage, through


def spoilt(picture, blur, noise):
    return noisy(cv2.GaussianBlur(picture, (0, 0), blur), noise)


def gain(truth, blur, noise, **parameters):
    picture = spoilt(truth, blur, noise)
    return psnr(through("restore", [picture], **parameters)[0], truth) - psnr(picture, truth)


@pytest.mark.full
@pytest.mark.parametrize(("blur", "noise", "steps", "minimum"), [(1.5, 5, 20, 1.3), (3, 10, 200, 1.5)])
def test_the_gains_of_tables_3_3_and_3_4(blur, noise, steps, minimum):
    photographs = [samples.camera(), cv2.cvtColor(samples.astronaut(), cv2.COLOR_RGB2GRAY)]
    photographs += pictures("focus/clock") + pictures("focus/pepsi")
    assert {photograph.shape for photograph in photographs} == {(512, 512)}
    for parameters in {"steps": steps}, {"steps": steps, "control": "cosine"}, {}:
        gains = [gain(photograph, blur, noise, **parameters) for photograph in photographs]
        print(f"blur {blur}, noise {noise}, {parameters}: mean {np.mean(gains):.2f} dB of {np.round(gains, 2)}")
        assert min(gains) > 0
        if "control" not in parameters:  # the tables are for the ramps
            assert np.mean(gains) >= minimum


@pytest.mark.parametrize("parameters", [{}, {"control": "cosine"}, {"coherence": True, "rho": 2}])
def test_does_not_diverge_over_10000_steps(parameters):
    given = ShockParameters(**parameters)
    truth = samples.camera()[120:168, 200:264]
    start = spoilt(truth, 1.5, 5)
    evolution = ShockFilter(start.shape, given, Context())
    evolution.begin(start)
    for step in range(10_000):
        evolution.step(*given.controls(step, 10_000))
    assert start.min() <= evolution.picture.min() <= evolution.picture.max() <= start.max()
    assert np.abs(evolution.edges).max() < 1000
    if not parameters:
        assert psnr(evolution.picture, truth) > psnr(start, truth) - 3


def test_the_control_functions():
    for steps, (until, end, start, full) in (20, (16, 19, 17, 18)), (200, (50, 70, 60, 180)):
        f1, f2 = np.transpose([ShockParameters().controls(step, steps) for step in range(steps)])
        np.testing.assert_allclose(f1, np.interp(range(steps), [until, end], [1, 0]))
        np.testing.assert_allclose(f2, np.interp(range(steps), [start, full], [0, 1]))
    controls = [ShockParameters(control="cosine").controls(step, 3) for step in range(3)]
    np.testing.assert_allclose(controls, [(1, 0), (0.5**0.5, 0.5**0.5), (0, 1)], atol=1e-12)


@pytest.mark.parametrize("control", ["ramp", "cosine"])
def test_a_blurred_edge_gets_steeper_without_overshoot(control):
    picture = spoilt(np.tile(np.repeat(np.array([60, 190], np.uint8), 32), (32, 1)), 3, 0)
    (made,) = through("restore", [picture], steps=200, control=control)
    assert np.diff(made[16]).max() > 3 * np.diff(picture[16]).max()
    assert (made.min(), made.max()) == (60, 190)


def test_coherence_restores_ridges():
    rings = np.sin(np.hypot(*np.ogrid[20:148, 20:148]) * 2 * np.pi / 10)
    truth = np.where(rings > 0, np.uint8(200), np.uint8(55))
    plain, coherent = (gain(truth, 2, 25, steps=60, control="cosine", coherence=on) for on in (False, True))
    print(f"ridges: {plain:.1f} dB, with coherence {coherent:.1f} dB")
    assert coherent > max(plain, 0) + 0.5


def test_colour_and_16_bits_are_restored_like_grey():
    picture = spoilt(samples.astronaut()[60:160, 170:280], 1.5, 8)
    (colour,), (deep,) = (through("restore", [each], steps=20) for each in (picture, picture * np.uint16(256)))
    np.testing.assert_array_equal(colour[..., 2], through("restore", [picture[..., 2]], steps=20)[0])
    assert np.abs(deep / 256 - colour).max() < 0.51


@pytest.mark.parametrize("shape", [(1, 1), (2, 300), (300, 2), (64, 64, 3)])
def test_flat_black_and_tiny_pictures(shape):
    for level in 0, 140:
        for parameters in {}, {"coherence": True}:
            assert (through("restore", [np.full(shape, level, np.uint8)], **parameters)[0] == level).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"time_step": 1}, "'time_step' should be less"), ({"sharpen_from": 9, "sharpen_full": 3}, "past 'sharpen_full'")],
)
def test_wrong_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        stage("restore", **parameters)
