"""The rig file, as `streamfuse calibrate` wrote it."""

import json

import cv2
import numpy as np

import streamfuse
from streamfuse.registration.rig import read_rig
from tests.registration.side_by_side import BESIDE, FIRST, Crossing
from tests.support.media import panning, psnr

from . import RELEASE

RIG = RELEASE / "rig.json"


def test_every_number_is_read():
    sources = json.loads(RIG.read_text())["sources"]
    rig = read_rig(RIG)
    assert rig.shapes == ((216, 384), (216, 384))
    assert rig.offsets == (0, 0.3998)
    assert np.array_equal(rig.transforms, [source["transform"] for source in sources])


def test_it_still_registers_the_camera_that_it_was_made_for():
    first = panning(1, (216, 384))[0]
    pose = cv2.getRotationMatrix2D((192, 108), 1.2, 1.03)
    pose[0, 2] += 9
    second = cv2.warpAffine(first, pose, (384, 216), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    assert psnr(streamfuse.fuse([first, second], method="average", align=RIG), first) > 45
    assert psnr(streamfuse.fuse([first, second], method="average", align="off"), first) < 30


def test_version_2_is_read_whole_and_registers_its_cameras_densely():
    path = RELEASE.with_name("rig-version-2") / "rig.json"
    assert json.loads(read_rig(path).text()) == json.loads(path.read_text())
    scene = Crossing(grey=True)
    first, truth = scene.view(FIRST, 50), scene.truth(50)
    assert psnr(streamfuse.fuse([first, scene.view(BESIDE, 50)], align=path), truth) > psnr(first, truth) + 3
