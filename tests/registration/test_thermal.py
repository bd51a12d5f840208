import cv2
import numpy as np
import pytest
from skimage.metrics import normalized_mutual_information

from streamfuse.registration.estimate import Pair
from streamfuse.registration.homography import project
from streamfuse.registration.pyramid import ImagePyramid
from tests.support import data, pictures, read_grey

from .rigs import Watched, aligned, error, moved, pose, thermal_pairs

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def pairs():
    """Each pair with its own transform: as published, several are 3 to 7 pixels out of line."""
    found = {}
    for name, (visible, infrared) in thermal_pairs().items():
        own = Pair(ImagePyramid(visible), ImagePyramid(infrared), alike=False).estimate(np.eye(3))
        found[name] = visible, infrared, own.matrix if own else np.eye(3)
    return found


def test_registered_pairs_are_not_resampled(pairs):
    for name, (visible, infrared, _) in pairs.items():
        assert Watched(mode="thermal").push(visible, infrared)[1] is infrared, name


def test_mutual_information_confirms_that_pairs_are_out_of_line_as_published(pairs):
    inner = np.s_[15:-15, 15:-15]
    gains = {}
    for name, (visible, infrared, own) in pairs.items():
        if error(own, np.eye(3), visible.shape) > 2:
            visible, infrared = (cv2.GaussianBlur(picture, (0, 0), 1.5) for picture in (visible, infrared))
            before, after = (
                normalized_mutual_information(visible[inner], other[inner], bins=32) - 1
                for other in (infrared, moved(infrared, np.linalg.inv(own)))
            )
            gains[name] = round(float(after / before), 3)
    print(gains)
    assert sum(gain > 1 for gain in gains.values()) >= 4


@pytest.mark.parametrize(
    ("scale", "right", "down", "border"),
    [(1.05, 8, -5, cv2.BORDER_REFLECT), (0.9, -14, 10, cv2.BORDER_CONSTANT), (1.12, -20, -12, cv2.BORDER_REPLICATE)],
)
def test_a_known_scale_and_shift_is_recovered_or_warned_of(pairs, scale, right, down, border, caplog):
    recovered = as_published = 0
    for name, (visible, infrared, own) in pairs.items():
        caplog.clear()
        shape = visible.shape
        move = pose(visible.shape, scale=scale, right=right, down=down)
        other = cv2.warpPerspective(infrared, move, shape[::-1], borderMode=border)
        found = aligned(visible, other, mode="thermal").matrix()
        recovered += error(found, move @ own, shape) <= 2
        as_published += error(found, move, shape) <= 2
        assert caplog.records or error(found, move, shape) < error(np.eye(3), move, shape), name
    print(f"within 2 pixels: {recovered} after the pair's own transform, {as_published} of the applied move alone")
    assert recovered >= 12
    assert as_published >= 7


def test_a_small_move_is_seldom_passed_over_in_silence(pairs):
    states = [
        aligned(visible, moved(infrared, pose(visible.shape, right=6, down=4)), mode="thermal").state()
        for visible, infrared, _ in pairs.values()
    ]
    print({state: states.count(state) for state in set(states)})
    assert states.count("aligned") >= 10
    assert states.count("agrees") <= 1


def test_another_scenes_infrared_is_not_moved(pairs):
    scenes = list(pairs.values())
    for (visible, _, _), (_, infrared, _) in zip(scenes[::2], scenes[1::2], strict=False):
        assert aligned(visible, infrared, mode="thermal").state() == "unsure"


def _misses(visible, infrared, spots):
    """How far, in infrared pixels, model-labelled (visible, infrared) spots are from where the transform puts them."""
    spots = np.array(spots, float)
    return np.hypot(*(project(aligned(visible, infrared, mode="thermal").matrix(), spots[:, :2]) - spots[:, 2:]).T)


def test_a_wider_infrared_view_is_found():
    infrared, visible = pictures("thermal_unregistered/road_05164")
    signals = [(708, 110, 325, 123), (374, 170, 192, 146), (1166, 28, 511, 92), (92, 280, 78, 189)]
    assert _misses(visible, infrared, signals).max() < 3


def test_a_narrow_view_of_raw_counts_is_found_on_a_repeating_facade():
    infrared = cv2.imread(str(data("thermal16/commons_aqua_tower/infrared.png")), cv2.IMREAD_UNCHANGED)
    landmarks = [(311, 201, 135, 73), (285, 187, 119, 64), (297, 309, 124, 140), (171, 120, 45, 16)]
    visible = read_grey(data("thermal16/commons_aqua_tower/visible.png"))
    assert _misses(visible, infrared, landmarks).max() < 4  # the next floor is 11 pixels on
