import cv2
import numpy as np
import pytest

from tests.support.media import psnr

from .rigs import Watched, pose, texture
from .warm_objects import through_lens, with_figure

SHAPE = (240, 320)


def pair():
    """A wall with a pole and a figure, and a function that gives its heat with the figure off by some pixels."""
    wall = texture(SHAPE)
    heat = (255 - wall) // 4
    for picture, level in (wall, 20), (heat, 200):
        cv2.line(picture, (60, 0), (100, 239), level, 3, cv2.LINE_AA)
    return with_figure(wall, heat, 1)


@pytest.mark.parametrize("shift", [-9, 6])
def test_a_near_object_is_moved_onto_its_outline_and_nothing_else_moves(shift):
    visible, warm = pair()
    watched = Watched(mode="thermal", align="dense")
    moved = watched.push(visible, warm(shift))[1]
    assert psnr(moved, warm(0)) > psnr(warm(shift), warm(0)) + 10
    assert np.array_equal(moved[:, :110], warm(0)[:, :110])
    assert watched.context.status["align"][0]["registration"] == "dense"
    assert np.array_equal(watched.push(visible, warm(0))[1], warm(0))


def test_auto_moves_no_object():
    visible, warm = pair()
    assert np.array_equal(Watched(mode="thermal").push(visible, warm(8))[1], warm(8))


@pytest.mark.parametrize(("align", "found"), [("auto", 0.15), ("dense", 0.15), ("global", 0)])
def test_an_infrared_lens_is_corrected(align, found):
    wall = texture(SHAPE)
    watched = Watched(mode="thermal", align=align)
    watched.push(wall, through_lens(255 - wall, pose(SHAPE, right=7, turn=1), 0.15))
    assert watched.context.status["align"][0]["distortion"] == pytest.approx(found, abs=0.02)


@pytest.mark.parametrize("align", ["auto", "off"])
def test_a_files_own_homography_is_kept_where_the_pictures_tell_nothing(align, caplog):
    watched = Watched(mode="thermal", align=align)
    watched.context.priors[1] = prior = pose(SHAPE, scale=1.3, right=5)
    watched.push(texture(SHAPE), np.full(SHAPE, 90, np.uint8))
    assert np.array_equal(watched.context.homographies[1], prior)
    assert not caplog.records
