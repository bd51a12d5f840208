"""The figures of dense registration in the manual, on the reference data."""

import cv2
import numpy as np
import pytest

import streamfuse
from tests.support import data, pictures, read_rgb, tool

from .rigs import Watched, thermal_pairs
from .side_by_side import BESIDE, FIRST, Crossing
from .test_dense import Stream
from .warm_objects import beside

pytestmark = pytest.mark.full
SCENES = "art", "cones", "motorcycle", "tsukuba"


def shots(scene, frames=1):
    """RGB (near, far, truth) pictures."""
    rigs = tool("rigs")
    for shot in rigs.shots(data(f"stereo/{scene}"), rigs.Rig(barrel=0.05, roll=0.5), frames):
        yield [np.ascontiguousarray(picture[..., ::-1]) for picture in (shot.near, shot.far, shot.truth)]


def gain(first, truth, fused):
    return tool("judge").psnr(fused, truth) - tool("judge").psnr(first, truth)


@pytest.mark.parametrize("upright", [False, True], ids=["beside", "above"])
def test_stills_beat_the_first_camera(upright):
    gains = []
    for scene in SCENES:
        near, far, truth = (picture.swapaxes(0, 1).copy() if upright else picture for picture in next(shots(scene)))
        fused = streamfuse.fuse([near, far])
        gains.append(gain(near, truth, fused))
        damage = tool("judge").damage(near[..., ::-1], truth[..., ::-1], fused[..., ::-1])
        print(f"{scene}: {gains[-1]:+.2f} dB, damage {damage:.2%}")
        assert damage <= 0.005
    assert min(gains) > 0
    assert np.mean(gains) >= 1.9


def test_pans_beat_the_first_camera_and_hardly_flicker():
    gains = []
    for scene in SCENES:
        fuser = streamfuse.Fuser()
        rows = [(near, truth, fuser.push([near, far])) for near, far, truth in shots(scene, 60)]
        gains.append(np.mean([gain(*row) for row in rows]))
        nears, truths, fused = (
            [cv2.cvtColor(p, cv2.COLOR_RGB2GRAY) for p in video] for video in zip(*rows, strict=True)
        )
        flicker = tool("judge").pan_flicker(fused, truths) / tool("judge").pan_flicker(nears, truths)
        print(f"{scene}: {gains[-1]:+.2f} dB, flicker {flicker:.2f} times")
        assert flicker <= 1.3
    assert np.mean(gains) >= 1.8


@pytest.mark.parametrize("shape", [(540, 960), (1080, 1920)], ids=str)
def test_a_crossing_object_does_no_damage_and_leaves_no_trail(shape):
    scene = Crossing(
        shape, read_rgb(data("stack/pcb_expected.jpg")), read_rgb(data("exposure/house/03.jpg")), grey=True
    )
    stream = Stream()
    results = []
    for place in range(-100, 100, 10):
        first, other, truth = scene.view(FIRST, place), scene.view(BESIDE, place), scene.truth(place)
        fused = stream.push(first, other)
        results.append((gain(first, truth, fused), tool("judge").damage(first, truth, fused)))
    edge = shape[1] // 2 + place - shape[0] // 4
    behind = np.s_[shape[0] // 4 : -shape[0] // 4, edge - 200 : edge]
    settled = [stream.push(first, other) for _ in range(12)][-1]
    trail = gain(settled[behind], truth[behind], fused[behind])
    gains, damages = zip(*results, strict=True)
    print(f"{np.mean(gains):+.2f} dB, damage at most {max(damages):.2%}, trail {trail:+.2f} dB")
    assert max(damages) <= 0.005
    assert min(gains) > 1
    assert trail > -0.5


def test_pictures_from_one_viewpoint_are_not_checked():
    folders = [f"{kind}/{one.name}" for kind in ("lytro", "lytro3") for one in data(kind).iterdir()]
    for folder in (
        *folders,
        "stack/toy",
        "stack/scorpion",
        "stack/fly_leg",
        "mffw/02",
        "mffw/05",
        "mffw/08",
        "focus/lab",
    ):
        watched = Watched()
        watched.push(*pictures(folder)[:3])
        assert {source["registration"] for source in watched.context.status["align"]} <= {"none", "global"}, folder


@pytest.mark.parametrize("kind", ["drawn", "cut"])
def test_dense_brings_a_thermal_rig_nearer_to_the_registered_pair(kind):
    gains = []
    for seed, pair in enumerate(thermal_pairs().values()):
        visible, infrared, other = beside(*pair, seed, kind)
        wanted = streamfuse.fuse([visible, infrared], mode="thermal", align="off")
        auto, dense = (streamfuse.fuse([visible, other], mode="thermal", align=align) for align in ("auto", "dense"))
        gains.append(gain(auto, wanted, dense))
    print(f"{kind}: {np.mean(gains):+.2f} dB", np.round(gains, 1))
    assert np.mean(gains) >= {"drawn": 2, "cut": 0.3}[kind]


def test_dense_leaves_registered_thermal_pairs_alone():
    for name, (visible, infrared) in thermal_pairs().items():
        assert Watched(mode="thermal", align="dense").push(visible, infrared)[1] is infrared, name
