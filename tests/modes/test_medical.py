import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.media.convert import convert, from_array
from tests.support import pictures, read_rgb, tool
from tests.support.thermal import VIDEO, fusion

pytestmark = pytest.mark.full

MEDICAL = {"mode": "medical", "align": "off"}


@pytest.fixture
def scans():
    """MRI, grey but stored as RGB, and PET."""
    return pictures("medical/harvard_mri_pet_30034", read_rgb)


def hue_and_saturation(picture):
    return np.moveaxis(cv2.cvtColor(picture.astype(np.float32), cv2.COLOR_RGB2HSV), 2, 0)[:2]


@pytest.mark.parametrize("method", ["medical", "average"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("stored_grey", [True, False])
def test_pet_keeps_its_colours_and_mri_its_detail(scans, stored_grey, order, method):
    mri, pet = scans
    fused = streamfuse.fuse([mri[..., 0] if stored_grey else mri, pet][::order], method=method, **MEDICAL)
    active, (hue, saturation), (own_hue, _) = np.ptp(pet, axis=2) > 100, *map(hue_and_saturation, (fused, pet))
    assert np.percentile(np.abs((hue - own_hue + 180) % 360 - 180)[active], 99) < 2
    assert saturation[active].mean() > 0.75
    idle = pet.max(2) == 0
    assert np.ptp(fused[idle], axis=1).max() == 0
    assert fused[idle & (mri[..., 0] == 0)].max() == 0
    assert np.corrcoef(fused[idle, 0], mri[idle, 0])[0, 1] > 0.99


def test_the_anatomy_shows_through_the_colours(scans):
    mri, pet = (picture[..., ::-1].copy() for picture in scans)
    score = tool("judge").qabf(mri, pet, streamfuse.fuse(scans, **MEDICAL)[..., ::-1].copy())
    print(f"Qabf {score:.3f}")
    assert score > 0.75


def test_yuv_video_takes_the_chroma_of_the_functional_source(scans):
    mri, pet = (convert(from_array(picture), VIDEO) for picture in scans)
    for first in (mri, convert(mri, VIDEO.grey())):
        fused = fusion("medical").push([first, pet])
        assert fused.colour == VIDEO
        assert np.array_equal(fused.planes[1:], pet.planes[1:])


def test_a_deep_grey_scan_keeps_its_depth_beside_a_colour_one(scans):
    mri, pet = scans
    deep = streamfuse.fuse([mri[..., 0].astype(np.uint16) * 257, pet], **MEDICAL)
    assert deep.dtype == np.uint16
    assert tool("judge").psnr(deep / 257, streamfuse.fuse(scans, **MEDICAL)) > 45


@pytest.mark.parametrize(("folder", "minimum"), [("ct_mri", 0.76), ("mri_mra", 0.65)])
def test_two_grey_scans_keep_their_edges_and_brightness_in_either_order(folder, minimum):
    pair = pictures(f"medical/{folder}")
    fused = streamfuse.fuse(pair, **MEDICAL)
    score = tool("judge").qabf(*pair, fused)
    print(f"Qabf {score:.3f}")
    assert score > minimum
    assert fused.mean() == pytest.approx(np.maximum(*pair).mean(), rel=0.1)
    assert np.abs(fused.astype(int) - streamfuse.fuse(pair[::-1], **MEDICAL)).max() <= 1


def test_a_colour_scan_fused_with_itself_is_unchanged(scans):
    assert np.abs(streamfuse.fuse([scans[1]] * 2, **MEDICAL).astype(int) - scans[1]).max() <= 1
