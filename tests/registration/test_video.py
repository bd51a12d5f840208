import threading
import time
from itertools import islice

import av
import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse import Context
from streamfuse.media.convert import from_array
from streamfuse.registration import make_aligner
from streamfuse.registration.aligner import ESTIMATION, _Monitor
from streamfuse.registration.tracker import Tracker
from streamfuse.registration.warper import Warper
from tests.support import data, pictures, tool

from .rigs import Watched, error, focus_scene, moved, pose, texture

SHAPE = (270, 480)


def noisy(picture, random):
    return np.clip(picture + random.normal(0, 3, picture.shape), 0, 255).astype(np.uint8)


@pytest.mark.full
def test_a_turned_camera_fuses_within_2_db_of_a_straight_one():
    truth = pose((540, 960), turn=1.2, scale=1.03, right=9)
    seen = np.s_[30:-30, 40:-40]  # the rim that the turned camera does not see cannot be sharp
    fusers = streamfuse.Fuser(), streamfuse.Fuser(), streamfuse.Fuser(align="off")
    scores = []
    for near, far, clean in focus_scene(frames=10):
        turned = moved(far, truth)
        fused = [fuser.push([near, other]) for fuser, other in zip(fusers, (far, turned, turned), strict=True)]
        scores.append([tool("judge").psnr(frame[seen], clean[seen]) for frame in fused])
    straight, aligned, unaligned = np.mean(scores, axis=0)
    print(f"straight {straight:.1f} dB, aligned {aligned:.1f} dB, unaligned {unaligned:.1f} dB")
    assert aligned > straight - 2
    assert unaligned < straight - 20


@pytest.mark.full
def test_a_change_of_magnification_is_undone_without_jitter():
    truth = pose(SHAPE, scale=1.025)
    watched = Watched()
    matrices = []
    for near, far, _ in focus_scene(frames=50, size=SHAPE[::-1], gain=0.92):
        watched.push(near, moved(far, truth))
        matrices.append(watched.matrix())
    assert error(matrices[0], truth, SHAPE) < 0.3
    assert all(matrix is matrices[0] for matrix in matrices)


@pytest.mark.full
@pytest.mark.parametrize("parallax", [2, 12])
def test_a_near_object_that_passes_or_stays_misleads_nothing(parallax):
    random = np.random.default_rng(0)
    wall = texture(SHAPE, 1)
    thing = texture((270, 280), 2)
    truth = pose(SHAPE, turn=1, right=5)
    watched = Watched()
    placements = set()
    for index in range(150):
        views = wall.copy(), wall.copy()
        for view, reach in zip(views, (0, parallax), strict=True):
            width = min(index * 4, 260) + reach if index else 0
            view[:, :width] = thing[:, 280 - width :]
        watched.push(noisy(views[0], random), noisy(moved(views[1], truth), random))
        placements.add(watched.context.placement)
    dense = watched.context.status["align"][0]["registration"] == "dense"
    assert dense or parallax < 12
    assert len(placements) == 1 + dense
    assert error(watched.matrix(), truth, SHAPE) < 0.3


@pytest.mark.parametrize("mode", ["focus", "thermal"])
@pytest.mark.parametrize("bump", [{"right": 8}, {"turn": 3}, {"right": -40, "down": 25, "turn": -4}], ids=str)
def test_recovers_within_a_second_from_a_bump_and_from_its_undoing(mode, bump):
    random = np.random.default_rng(0)
    wall = texture(SHAPE)
    watched = Watched(mode=mode)
    for truth, state in ((np.eye(3), "agrees"), (pose(SHAPE, **bump), "aligned"), (np.eye(3), "agrees")):
        other = moved(255 - wall if mode == "thermal" else wall, truth)
        before = watched.context.placement
        for _ in range(32):
            watched.push(noisy(wall, random), noisy(other, random))
        assert error(watched.matrix(), truth, SHAPE) < 0.5
        assert (watched.state(), watched.context.placement) == (state, before + 1)


@pytest.mark.full
def test_darkness_keeps_the_transform_and_a_dark_start_is_made_up_for(caplog):
    random = np.random.default_rng(0)
    wall = texture(SHAPE)
    watched = Watched()
    truth = pose(SHAPE, right=9)
    dark = np.full(SHAPE, 10, np.uint8)
    lit = wall, moved(wall, truth)
    for views, state in (((dark, dark), "unsure"), (lit, "aligned"), ((dark, dark), "aligned")):
        for _ in range(60):
            watched.push(*(noisy(view, random) for view in views))
        assert watched.state() == state
    assert error(watched.matrix(), truth, SHAPE) < 0.3
    assert len(caplog.records) == 1


@pytest.mark.full
@pytest.mark.parametrize("name", ["m3svd_0111_1716", "m3svd_0117_1620", "m3svd_1230_1202"])
def test_registered_thermal_video_is_never_resampled(name):
    watched = Watched(mode="thermal")
    with av.open(data(f"video/{name}/visible.mp4")) as one, av.open(data(f"video/{name}/infrared.mp4")) as other:
        for frames in zip(one.decode(video=0), other.decode(video=0), strict=False):
            visible, infrared = (np.ascontiguousarray(frame.to_ndarray(format="gray")) for frame in frames)
            assert watched.push(visible, infrared)[1] is infrared


@pytest.mark.full
def test_a_clip_with_cuts_is_not_moved_against_a_coarse_encoding_of_itself(caplog):
    watched = Watched()
    with av.open(data("clips/bikes.mp4")) as clip:
        for frame in islice(clip.decode(video=0), 0, None, 2):
            picture = np.ascontiguousarray(frame.to_ndarray(format="gray"))
            saved = cv2.imdecode(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 15])[1], 0)
            assert watched.push(picture, saved)[1] is saved
    assert not caplog.records


def test_a_recording_gives_the_same_pixels_on_every_run_and_thread_count():
    wall = texture(SHAPE)
    runs = []
    others = moved(wall, pose(SHAPE, turn=1, right=4)), moved(wall, pose(SHAPE, turn=-2, down=9))
    for threads in (1, 2):
        with streamfuse.Fuser(method="average", threads=threads) as fuser:
            runs.append([fuser.push([wall, others[index > 10]]) for index in range(35)])
    assert np.array_equal(*runs)


@pytest.mark.parametrize("presence", [(0, 1), (1, 0)])
def test_nothing_is_estimated_while_a_source_is_lost(presence, caplog):
    wall = texture(SHAPE)
    watched = Watched()
    truth = pose(SHAPE, right=9)
    watched.context.presence = presence
    for _ in range(20):
        watched.push(wall, texture(SHAPE, 1))
    assert (watched.state(), caplog.records) == ("waiting", [])
    watched.context.presence = (1, 1)
    watched.push(wall, moved(wall, truth))
    assert error(watched.matrix(), truth, SHAPE) < 0.3


def test_live_frames_do_not_wait_for_the_estimate(monkeypatch):
    allowed = threading.Event()
    look = Tracker.look
    monkeypatch.setattr(Tracker, "look", lambda *arguments: allowed.wait(120) and look(*arguments))
    wall = texture(SHAPE)
    watched = Watched(live=True)
    truth = pose(SHAPE, turn=2, right=9)
    other = moved(wall, truth)
    deadline = time.monotonic() + 300
    for _ in range(20):  # until then the first source shows, and no double picture
        assert np.abs(watched.push(wall, other)[1] - wall.astype(int)).mean() < 0.5
    assert watched.state() == "waiting"
    allowed.set()
    while watched.state() != "aligned" and time.monotonic() < deadline:
        time.sleep(0.03)
        watched.push(wall, other)
    assert error(watched.matrix(), truth, SHAPE) < 0.3
    watched.aligner.close()


@pytest.mark.full
@pytest.mark.parametrize("known", [False, True])
def test_one_live_pair_that_is_out_of_step_does_not_pass_for_parallax(known):
    with av.open(data("clips/tractor.mp4")) as container:
        pan = [frame.to_ndarray(format="gray", width=960, height=540) for frame in islice(container.decode(0), 10, 12)]
    truth = pose((540, 960), scale=1.02, right=5)
    watched = Watched(live=True)
    estimator = watched.aligner._estimator

    def registration_after(second, frames):
        for _ in range(frames):
            watched.push(pan[0], second)
            if estimator._thread:
                estimator._thread.join()
            estimator._idle_until = 0
            watched.context.out_of_step = False
        return watched.context.status["align"][0]["registration"]

    watched.context.out_of_step = known
    registration_after(moved(pan[1], truth), 1)
    assert registration_after(moved(pan[0], truth), 2) == ("global" if known else "dense")
    assert registration_after(moved(pan[0], truth), 60) == "global"
    assert error(watched.matrix(), truth, (540, 960)) < 0.5


@pytest.mark.full
@pytest.mark.parametrize(("lag", "least_gain"), [(0, 3), (0.5, -1)])
def test_a_camera_that_is_half_a_frame_late_on_a_pan_does_little_harm(lag, least_gain):
    with av.open(data("clips/tractor.mp4")) as container:
        scene = cv2.resize(next(container.decode(video=0)).to_ndarray(format="gray"), (960, 540))
    random = np.random.default_rng(0)

    def view(moment, blurred=np.s_[:0]):
        place = np.float32([[1, 0, 200 + 120 * np.sin(moment / 15)], [0, 1, 150]])
        picture = cv2.warpAffine(scene, place, SHAPE[::-1], flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
        picture[:, blurred] = cv2.GaussianBlur(picture, (0, 0), 2)[:, blurred]
        return picture

    fuser = streamfuse.Fuser()
    psnr = tool("judge").psnr
    gains = []
    for moment in range(75):
        first = noisy(view(moment, np.s_[240:]), random)
        fused = fuser.push([first, noisy(view(moment + lag, np.s_[:240]), random)])
        gains.append(psnr(fused, view(moment)) - psnr(first, view(moment)))
    assert min(gains) > least_gain


@pytest.mark.full
@pytest.mark.parametrize("move", [{}, {"turn": 1}, {"scale": 1.02}, {"right": 3}], ids=str)
def test_while_estimation_is_compiled_a_camera_is_used_only_if_it_is_in_place(move):
    near = texture((540, 960))
    far = cv2.GaussianBlur(near, (0, 0), 1.5)
    frames = [from_array(near), from_array(moved(far, pose(near.shape, **move)))]
    aligner = make_aligner(context := Context(presence=(1.0, 1.0)))
    context.optional[ESTIMATION].shed = True
    assert aligner.apply(frames)[1] is frames[0 if move else 1]
    context.optional[ESTIMATION].shed = False
    assert aligner.apply(frames)[1] is not frames[0]


@pytest.mark.full
@pytest.mark.parametrize("pair", ["lytro/03", "lytro/17", "focus/disk", "focus/clock", "mffw/11"])
def test_real_defocus_on_a_pan_is_not_taken_for_a_slip(pair):
    views = pictures(pair)[:2]
    shape = tuple(np.subtract(views[0].shape, (60, 120)))
    monitor = _Monitor(Warper(Context(), shape, shape), usual=np.inf)
    for step in range(30):
        first, second = (from_array(view[2 * step :, 4 * step :][: shape[0], : shape[1]]) for view in views)
        monitor.look(second, first)
        assert not monitor.alarmed
