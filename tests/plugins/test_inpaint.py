from contextlib import closing

import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.errors import InputError
from streamfuse.frame import Colour
from streamfuse.media.convert import convert, from_array
from streamfuse.pipeline.fusion import Fusion
from streamfuse.settings.fusion import FusionSettings

from ..support import damage, data, live, media, pictures, read_rgb
from ..support.damage import hole_psnr
from ..support.stages import mask_file, noisy, stage, through


def spoilt(picture, mask):
    picture = picture.copy()
    picture[mask > 0] = 255
    return picture


def box(shape, rows=(40, 60), columns=(50, 90)):
    mask = np.zeros(shape[:2], bool)
    mask[slice(*rows), slice(*columns)] = True
    return mask


@pytest.fixture(scope="module")
def scene():
    return pictures("lytro/01", read_rgb)[0][250:442, 60:316].copy()


@pytest.mark.full
@pytest.mark.parametrize("kind", [damage.scratches, damage.text, damage.blocks])
def test_beats_the_best_single_patch_in_10_pictures(tmp_path, kind):
    scores = []
    for seed, folder in enumerate(sorted(data("lytro").iterdir())):
        truth = cv2.resize(pictures(f"lytro/{folder.name}", read_rgb)[0], (260, 260), interpolation=cv2.INTER_AREA)
        mask = kind(truth.shape[:2], seed)
        picture, path = spoilt(truth, mask), mask_file(tmp_path, mask)
        fills = [through("inpaint", [picture], mask=path, rule=rule)[0] for rule in ("max", "sum")]
        for fill in fills:
            np.testing.assert_array_equal(fill[mask == 0], truth[mask == 0])
        fills.append(damage.best_single_patch(picture, mask))
        fills += [cv2.inpaint(picture, mask, 3, way) for way in (cv2.INPAINT_TELEA, cv2.INPAINT_NS)]
        scores.append([hole_psnr(fill, truth, mask) for fill in fills])
    means = dict(zip(("max", "sum", "single patch", "Telea", "Navier-Stokes"), np.mean(scores, axis=0), strict=True))
    print(kind.__name__, ", ".join(f"{name} {mean:.1f} dB" for name, mean in means.items()))
    assert len(scores) == 10
    assert min(means["max"], means["sum"]) > means["single patch"]


def test_a_pattern_continues_through_a_hole(tmp_path):
    truth = np.where(np.add.outer(np.arange(120), np.arange(140)) % 12 < 5, np.uint8(40), np.uint8(200))
    mask = box(truth.shape, (40, 80))
    assert hole_psnr(through("inpaint", [spoilt(truth, mask)], mask=mask_file(tmp_path, mask))[0], truth, mask) > 35


@pytest.mark.full
def test_video_is_steady_whatever_the_mask_hides(tmp_path, scene):
    mask = box(scene.shape)
    frames = np.array([noisy(scene, 3, seed) for seed in range(8)])
    frames[::2, mask], path = 0, mask_file(tmp_path, mask)
    afresh = [through("inpaint", [frame], mask=path)[0] for frame in frames]
    ours, alone = (
        np.abs(np.diff(np.array(made, int)[:, mask], axis=0)).mean()
        for made in (through("inpaint", frames, mask=path), afresh)
    )
    print(f"change a frame in the hole: {ours:.1f} levels, filled afresh {alone:.1f}")
    assert ours < np.abs(np.diff(frames.astype(int)[:, ~mask], axis=0)).mean() < alone


@pytest.mark.full
def test_the_fill_follows_the_light_at_once_and_a_cut_soon(tmp_path, scene):
    mask = box(scene.shape)
    other = scene[::-1, ::-1]
    path = mask_file(tmp_path, mask)
    made = through("inpaint", [scene, scene // 2] + [other] * 20, mask=path)
    assert hole_psnr(made[1], made[0] // 2, mask) > 35
    assert hole_psnr(made[-1], other, mask) > hole_psnr(through("inpaint", [other], mask=path)[0], other, mask) - 2
    np.testing.assert_array_equal(made[-1], made[-2])


def test_dead_pixels_and_corners_of_odd_subsampled_video(tmp_path):
    truth = convert(from_array(media.panning(1, (201, 303))[0]), Colour(model="yuv", subsampling=(2, 2)))
    mask = box(truth.shape, (195, 201), (296, 303)) | box(truth.shape, (0, 1), (0, 1))
    mask[101, 151] = mask[20, 280] = True
    frame = truth.with_planes([spoilt(truth.planes[0], mask), *truth.planes[1:]])
    made = stage("inpaint", mask=mask_file(tmp_path, mask)).after(frame, [])
    np.testing.assert_array_equal(made.planes[0][~mask], truth.planes[0][~mask])
    errors = np.abs(made.planes[0].astype(int) - truth.planes[0])
    assert max(errors[101, 151], errors[20, 280]) <= 6
    assert errors[mask].mean() < truth.planes[0].std()
    assert (frame.planes[0][mask] == 255).all()
    assert set(zip(*np.nonzero(made.planes[1] != truth.planes[1]), strict=True)) <= {
        (row // 2, column // 2) for row, column in zip(*np.nonzero(mask), strict=True)
    }


@pytest.mark.full
def test_an_empty_mask_changes_nothing(tmp_path, scene):
    path = mask_file(tmp_path, np.zeros(scene.shape[:2]))
    for given in path, f"2={path}":
        np.testing.assert_array_equal(streamfuse.fuse([scene, scene], inpaint=given), scene)


@pytest.mark.full
@pytest.mark.parametrize(
    ("mask", "source", "message"),
    [
        (np.ones((192, 256)), "", "is full"),
        (np.eye(100, 50), "", "another shape: it is 50x100, and the picture is 256x192"),
        (np.zeros((100, 50)), "2=", "another shape: it is 50x100, and source 2 is 256x192"),
        (np.eye(192, 256), "3=", "for source 3, but the last source is 2"),
    ],
)
def test_a_wrong_mask_is_refused(tmp_path, scene, mask, source, message):
    with pytest.raises(InputError, match=message):
        streamfuse.fuse([scene, scene], inpaint=source + mask_file(tmp_path, mask))


@pytest.mark.full
@pytest.mark.parametrize("source", [1, 2])
@pytest.mark.parametrize("settings", [{}, {"match_exposure": False}, {"mode": "exposure"}])
def test_another_source_shows_what_one_hides(tmp_path, scene, source, settings):
    mask = box(scene.shape)
    views = [scene, (scene * 0.8).astype(np.uint8)]
    truth = streamfuse.fuse(views, align="off", **settings)
    views[source - 1] = spoilt(views[source - 1], mask)
    made = streamfuse.fuse(views, align="off", inpaint=f"{source}={mask_file(tmp_path, mask)}", **settings)
    assert hole_psnr(made, truth, mask) > 36


@pytest.mark.full
def test_the_mask_of_a_source_moves_with_its_registration(tmp_path):
    whole = pictures("lytro/01", read_rgb)[0]
    first = whole[100:420, 60:380]
    mask = box((320, 320), (200, 220))
    second = spoilt(whole[106:426, 69:389], mask)
    made = streamfuse.fuse([first, second], inpaint=f"2={mask_file(tmp_path, mask)}")
    assert hole_psnr(made, first, np.roll(mask, (6, 9), (0, 1))) > 36


@pytest.mark.parametrize("source", [0, 1])
def test_the_damage_never_shows_while_cameras_come_and_go(tmp_path, source):
    truth = np.full((96, 128), 90, np.uint8)
    mask = box(truth.shape)
    frames = [from_array(truth)] * 2
    frames[source] = from_array(spoilt(truth, mask))
    settings = FusionSettings(align="off", inpaint=f"{source + 1}={mask_file(tmp_path, mask)}")
    with closing(Fusion(settings)) as fusion:
        for shares in (1, 1), (1, 0.5), (1, 0), (1, 1), (0.5, 1), (0, 1), (1, 1):
            made = fusion.push([frame if share else None for frame, share in zip(frames, shares, strict=True)], shares)
            np.testing.assert_array_equal(made.planes[0], truth)


@pytest.mark.full
def test_infrared_is_filled_from_itself_and_not_from_visible_light(tmp_path, scene):
    mask = box(scene.shape)
    infrared = np.tile(np.linspace(60, 120, 256).astype(np.uint8), (192, 1))
    given = {"mode": "thermal", "align": "off"}
    made = streamfuse.fuse([scene, spoilt(infrared, mask)], inpaint=f"2={mask_file(tmp_path, mask)}", **given)
    assert hole_psnr(made, streamfuse.fuse([scene, infrared], **given), mask) > 36


@pytest.mark.parametrize("source", ["", "1="])
def test_live(tmp_path, source):
    plain = "lavfi:color=gray:size=160x120:rate=30"
    stamped = f"{plain},drawbox=50:40:40:20:white:fill"
    path = mask_file(tmp_path, box((120, 160)))
    with live.running(stamped, plain, inpaint=source + path) as (_, collector):
        assert max(np.ptp(frame.planes[0]) for frame in collector.more(10)) <= 1
