"""The thermal method's kernels against plain numpy."""

import cv2
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamfuse_kernels.pyramid import layout
from streamfuse_kernels.visible_infrared import fuse as kernel
from streamfuse_kernels.visible_infrared import scene
from streamfuse_kernels.visible_infrared.colour import fade_chroma, relight_faded
from streamfuse_kernels.visible_infrared.look import Look, Tuning, colour_fading
from tests.support import pictures
from tests.support import thermal_reference as reference
from tests.support.thermal import levels


def fused_by_kernel(visible, infrared, black=0, white=255):
    rule = kernel.Rule(black, white, 0, Look(1.0, 0.5, Tuning()))
    state = kernel.new_state(visible.shape, visible.dtype, rule, 1)
    scratch = layout.new_scratch(1, 2, visible.shape, visible.dtype)._replace(ahead=True)
    schedule = layout.schedule(kernel.phases(state))
    out = np.empty_like(visible)
    assert kernel.fuse(visible, infrared, out, rule, False, state, scratch, *schedule, np.zeros(2, np.int64), 0)
    return out.astype(float), state


def pair_of(shape, brightness):
    """Detail at several scales, under a bright and cold sky, with warm spots on dark and on light ground."""
    random = np.random.default_rng(shape)
    visible, infrared = (
        reference.enlarged(random.uniform(-30, 30, (20, 30)), shape, max(min(shape) / 20, 1))
        + random.uniform(0, 12, shape)
        for _ in range(2)
    )
    visible += brightness
    infrared = 80 + infrared * 0.7
    infrared += reference.enlarged(140.0 * (random.random((30, 45)) < 0.02), shape, max(min(shape) / 30, 1))
    visible[: shape[0] // 5] = 230
    infrared[: shape[0] // 5] = 30
    return levels(visible), levels(infrared)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.tuples(st.integers(1, 260), st.integers(1, 400)), st.sampled_from([30, 75, 110, 170]))
@example((483, 645), 170)
@example((961, 1097), 30)  # cells of 8 pixels, and a row and a column that belong to none
def test_the_fusion_matches_numpy(shape, brightness):
    pair = pair_of(shape, brightness)
    expected = reference.fuse(reference.measure(*pair), Tuning())
    assert np.abs(fused_by_kernel(*pair)[0] - expected).max() < 1


@pytest.mark.full
def test_so_does_a_picture_whose_tiles_are_wider_than_one_step_of_the_interpolation():
    pair = pair_of((2760, 2790), 30)
    assert np.abs(fused_by_kernel(*pair)[0] - reference.fuse(reference.measure(*pair), Tuning())).max() < 1


@pytest.mark.full
@pytest.mark.parametrize("name", ["road_03813", "road_05201", "road_07081", "road_07399", "road_08592", "road_09416"])
def test_so_do_hazy_nights_and_how_much_their_colour_fades(name):
    pair = pictures(f"people_extra/{name}")[::-1]
    measured = reference.measure(*pair)
    fused, state = fused_by_kernel(*pair)
    assert np.abs(fused - reference.fuse(measured, Tuning())).max() < 1
    assert colour_fading(state.scene.statistics, Look(1, 0.5, Tuning())) == pytest.approx(measured.fading, abs=0.01)


@pytest.mark.full
@pytest.mark.parametrize("pixel", [np.uint8, np.uint16])
def test_faded_colour_matches_numpy(pixel):
    one = np.iinfo(pixel).max / 255
    random = np.random.default_rng(0)
    rgb = random.uniform(0, 255, (20, 77, 3))
    new = random.uniform(0, 255, (20, 77))
    expected = reference.colour_of(rgb, 0.7)
    out = tuple(np.empty((3, 20, 77), pixel))
    *planes, old = (levels(plane * one, pixel) for plane in (*rgb.transpose(2, 0, 1), rgb @ (0.299, 0.587, 0.114)))
    relight_faded(tuple(map(np.ascontiguousarray, planes)), old, levels(new * one, pixel), 0.7, out, 0, 20)
    assert np.abs(np.dstack(out) / one - (new[..., None] + expected).clip(0, 255)).max() < 3

    def chroma(colour):
        return colour[..., [2, 0]] * (0.564, 0.713) + 128

    one = 256 ** (out[0].itemsize - 1)
    fade_chroma(tuple(cv2.split(levels(chroma(reference.colour_of(rgb, 0)) * one, pixel))), 0.7, out[:2], 0, 20)
    assert np.abs(np.dstack(out[:2]) / one - chroma(expected)).max() < 2


def test_video_levels_give_the_picture_of_full_range():
    pair = pair_of((200, 300), 40)
    fused, _ = fused_by_kernel(*(levels(16 + plane * (219 / 255)) for plane in pair), 16, 235)
    assert np.abs((fused - 16) * (255 / 219) - fused_by_kernel(*pair)[0]).mean() < 1


def test_the_statistics_come_from_where_the_sources_differ():
    visible, infrared = pair_of((160, 320), 150)
    infrared[:, :160] = visible[:, :160]
    statistics = fused_by_kernel(visible, infrared)[1].scene.statistics
    quartiles = statistics[[scene.LOWER_QUARTILE, scene.INFRARED_MEDIAN, scene.UPPER_QUARTILE]]
    assert quartiles == pytest.approx(np.percentile(reference.cells_of(infrared[:, 160:]), (25, 50, 75)), abs=3)
