from functools import cache
from itertools import islice

import av
import cv2
import numpy as np
import pytest
from skimage import data as samples

import streamfuse
from streamfuse.frame import Colour
from streamfuse.media.convert import convert, from_array, to_array

from ..support import data, live, media, pictures, read_rgb, tool
from ..support.media import psnr
from ..support.stages import noisy, stage, through

SIZE = (960, 540)
SPEED = 6
SCENES = [("lytro/01", "lytro/05"), ("lytro/11", "lytro/17")]
HQDN3D = ["", *(f"={space}:{space}:{time}:{time}" for space in (12, 22, 34) for time in (8, 18, 30))]


@cache
def rig(far, near):
    """Eleven frames of two cameras with noise 10: fused, fused with `denoise`, and true."""
    far, near = pictures(far, read_rgb)[1], pictures(near, read_rgb)[0]
    plain = streamfuse.Fuser(threads=1)
    denoising = streamfuse.Fuser(threads=1, denoise=True)
    scene = tool("scenes").focus_scene(far, near, frames=11, size=SIZE, noise=10, speed=SPEED)
    return np.array([(plain.push(pair), denoising.push(pair), truth) for *pair, truth in scene]).swapaxes(0, 1)


@pytest.fixture(scope="module")
def photograph():
    return pictures("focus/disk")[0][100:340, 200:520].copy()


@pytest.mark.full
@pytest.mark.parametrize("scene", SCENES)
def test_gains_5_db_after_10_frames(scene):
    plain, denoised, truth = rig(*scene)[:, -1]
    print(f"{scene}: {psnr(plain, truth):.1f} dB, denoised {psnr(denoised, truth):.1f} dB")
    assert psnr(denoised, truth) >= psnr(plain, truth) + 5


@pytest.mark.full
@pytest.mark.parametrize("scene", SCENES)
def test_beats_hqdn3d_at_any_strength(scene):
    plain, denoised, truth = rig(*scene)
    # It takes no RGB, so the planes pass as YUV: nothing is converted, and all three get one strength.
    raw = ("-f", "rawvideo", "-pix_fmt", "yuv444p")
    planes = plain.transpose(0, 3, 1, 2).tobytes()
    scores = []
    for strength in HQDN3D:
        made = media.ffmpeg(
            *raw, "-s", "{}x{}".format(*SIZE), "-i", "-", "-vf", f"hqdn3d{strength}", *raw, "-", feed=planes
        )
        last = np.frombuffer(made, np.uint8)[-truth[-1].size :].reshape(3, *SIZE[::-1])
        scores.append(psnr(last.transpose(1, 2, 0), truth[-1]))
    print(f"{scene}: hqdn3d {np.round(scores, 1)} dB")
    assert psnr(denoised[-1], truth[-1]) > max(scores)


@pytest.mark.full
@pytest.mark.parametrize("scene", SCENES)
def test_leaves_no_trail_behind_the_disc(scene):
    alone = through("denoise", rig(*scene)[0, 10:])[0]  # knows no earlier frame, so it can have no trail
    plain, denoised, truth = rig(*scene).astype(np.float32)
    rows, columns = np.ogrid[: SIZE[1], : SIZE[0]]

    def disc(frame):
        return np.hypot(columns - SIZE[0] // 4 - SPEED * frame, rows - SIZE[1] // 2) <= SIZE[1] // 3

    for age in 1, 2, 3:
        left = disc(10 - age) & ~disc(11 - age)
        ghost = (truth[10 - age] - truth[10])[left]
        trail = np.vdot((denoised[10] - alone)[left], ghost) / np.vdot(ghost, ghost)
        print(f"{scene}: {trail:.1%} of the disc is left after {age} frames")
        assert trail < 0.01
        assert psnr(denoised[10][left], truth[10][left]) > psnr(plain[10][left], truth[10][left])


@pytest.mark.full
def test_noise_is_not_taken_for_sharpness(photograph):
    fuser = streamfuse.Fuser(denoise=True, align="off")
    blurred = cv2.GaussianBlur(photograph, (0, 0), 3)
    for seed in range(0, 20, 2):
        fused = fuser.push([noisy(blurred, 10, seed), noisy(photograph, 3, seed + 1)])
    assert psnr(fused, photograph) > psnr(blurred, photograph) + 8


@pytest.mark.full
@pytest.mark.parametrize("deviation", [3, 10, 25])
def test_measures_the_noise_of_a_still_and_removes_it(photograph, deviation):
    denoise = stage("denoise")
    picture = noisy(photograph, deviation)
    made = to_array(denoise.after(from_array(picture), []))
    assert denoise.context.status["denoise"]["noise"] == pytest.approx(deviation, rel=0.15)
    assert psnr(made, photograph) > psnr(picture, photograph) + 4


@pytest.mark.full
def test_clean_pictures_pass_untouched():
    for folder in data("lytro").iterdir():
        picture = pictures(f"lytro/{folder.name}", read_rgb)[0]
        np.testing.assert_array_equal(through("denoise", [picture] * 2), [picture] * 2)


@pytest.mark.parametrize("texture", [samples.grass, samples.gravel, samples.brick])
def test_fine_texture_that_looks_like_noise_is_kept(texture):
    assert psnr(through("denoise", [texture()])[0], texture()) > 42


@pytest.mark.full
@pytest.mark.parametrize("name", ["tractor", "bikes", "one-by-one-person-detection"])
def test_real_motion_is_not_harmed(name):
    with av.open(str(data(f"clips/{name}.mp4"))) as container:
        frames = (frame.to_ndarray(format="gray") for frame in islice(container.decode(video=0), 16))
        truth = np.array([cv2.resize(frame, (640, 360), interpolation=cv2.INTER_AREA) for frame in frames])
    np.testing.assert_array_equal(through("denoise", truth), truth)
    spoilt = noisy(truth, 10)
    made = through("denoise", spoilt)
    print(f"{name}: {psnr(spoilt[6:], truth[6:]):.1f} dB, denoised {psnr(made[6:], truth[6:]):.1f} dB")
    assert psnr(made[6:], truth[6:]) > psnr(spoilt[6:], truth[6:]) + 4.5


@pytest.mark.full
def test_noise_that_a_camera_has_smoothed_goes_too(photograph):
    grain = np.random.default_rng(0).standard_normal((12, *photograph.shape))
    frames = [
        (photograph + 15 * cv2.GaussianBlur(each, (0, 0), 0.7)).round().clip(0, 255).astype("u1") for each in grain
    ]
    assert psnr(through("denoise", frames)[-1], photograph) > psnr(frames[-1], photograph) + 6


@pytest.mark.full
def test_a_cut_leaves_no_ghost_and_a_frozen_picture_stays_clean(photograph):
    other = photograph[::-1].copy()
    frozen = noisy(other, 8, 99)
    made = through("denoise", [noisy(photograph, 8, seed) for seed in range(11)] + [frozen] * 20)
    alone = psnr(through("denoise", [frozen])[0], other)
    assert min(psnr(frame, other) for frame in made[11:]) > alone - 1


def test_a_small_moving_thing_stays_visible():
    frames = np.full((14, 96, 128), 80, np.uint8)
    for index, frame in enumerate(frames):
        frame[40:43, 6 * index : 6 * index + 3] = 130
    last = through("denoise", noisy(frames, 6))[-1]
    assert last[40:43, 78:81].mean() > 115
    assert last[40:43, 72:75].mean() < 88


@pytest.mark.full
def test_follows_noise_that_comes_and_goes(photograph):
    made = through(
        "denoise", [photograph] * 3 + [noisy(photograph, 10, seed) for seed in range(20)] + [photograph] * 14
    )
    assert psnr(made[22], photograph) > 36
    np.testing.assert_array_equal(made[-1], photograph)


@pytest.mark.full
def test_a_deep_picture_that_uses_little_of_its_range(photograph):
    truth = photograph.astype(np.uint16) * 4 + 7000
    made = through("denoise", [noisy(truth, 20, seed) for seed in range(10)])[-1]
    assert np.std(made - truth.astype(float)) < 8
    assert abs(made.mean() - truth.mean()) < 0.3


@pytest.mark.parametrize("subsampling", [(2, 2), (1, 2), (1, 4)])
def test_subsampled_colour_of_an_odd_size(subsampling):
    denoise = stage("denoise")
    colour = Colour(model="yuv", subsampling=subsampling)
    truth = convert(from_array(media.panning(1, (131, 261))[0]), colour)
    for seed in range(6):
        made = denoise.after(truth.with_planes(noisy(plane, 8, seed) for plane in truth.planes), [])
    assert min(map(psnr, made.planes, truth.planes)) > 38


@pytest.mark.full
@pytest.mark.parametrize("mode", ["focus", "thermal", "exposure", "medical"])
def test_every_mode(photograph, monkeypatch, mode):
    monkeypatch.setattr("streamfuse.methods.thermal.colour_fading", lambda *_: 0.0)  # it removes colour noise itself
    clean = [np.dstack([photograph] * 3), photograph]
    spoilt = [noisy(picture, 8, seed) for seed, picture in enumerate(clean)]
    truth, plain = (streamfuse.fuse(pair, mode=mode, align="off") for pair in (clean, spoilt))
    assert psnr(streamfuse.fuse(spoilt, mode=mode, align="off", denoise=True), truth) > psnr(plain, truth) + 2


def test_live():
    camera = "lavfi:color=gray:size=160x120:rate=30,noise=c0s=20:c0f=t"
    with live.running(camera, camera, denoise=True) as (_, collector):
        assert collector.more(8)[-1].planes[0].std() < 4
