"""Every mode, registration, denoising and inpainting on live sources."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import av
import cv2
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from streamfuse.errors import InputError
from streamfuse.registration.estimator import Estimator
from streamfuse.registration.rig import Rig
from tests.support.cameras import wait_until
from tests.support.live import running, source_status

ROWS = 144
COLUMNS = 192
SHIFT = 5
STAMP = np.s_[20:28, 30:50]
INNER = np.s_[40:-10, 10:-10]
DEFAULTS = {"method": None, "align": "auto", "match_exposure": True, "threads": None}


def record(path, picture, seed):
    """Half a second of a still scene with sensor noise, stored without loss."""
    random = np.random.default_rng(seed)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30, {"preset": "ultrafast", "qp": "0"})
        stream.codec_context.height, stream.codec_context.width = picture.shape
        for _ in range(15):
            planes = np.full((ROWS * 3 // 2, COLUMNS), 128, np.uint8)
            planes[:ROWS] = np.clip(picture + random.normal(0, 5, picture.shape), 16, 235)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        container.mux(stream.encode())
    return f"{path}#loop"


class Scene:
    """Two cameras, five columns apart. The first burns a white stamp into its picture."""

    def __init__(self, folder):
        texture = cv2.GaussianBlur(np.random.default_rng(1).normal(0, 1, (ROWS, COLUMNS + SHIFT)), (0, 0), 2.5)
        texture = np.clip(110 + 30 * texture / texture.std(), 40, 180)
        self.truth = texture[:, :COLUMNS]
        mask = np.zeros((ROWS, COLUMNS), np.uint8)
        mask[STAMP] = 255
        self.mask = str(folder / "mask.png")
        cv2.imwrite(self.mask, mask)
        stamped = np.where(mask, 235, self.truth)
        self.sources = record(folder / "first.mkv", stamped, 2), record(folder / "second.mkv", texture[:, SHIFT:], 3)

    def error(self, frame, where=INNER):
        return np.abs(frame.planes[0][where] - self.truth[where]).mean()


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("scene"))


def run_and_list_late_kernels(scene, mode, folder):
    """In a fresh process: the status and last frame of a run with everything on, and the kernels that came late."""
    loaded = []
    add = Dispatcher.add_overload
    Dispatcher.add_overload = lambda self, result: (loaded.append(self.__name__), add(self, result))[1]
    # A thread that starts late must not be the one that loads a kernel.
    look = Estimator._estimate_in_background
    Estimator._estimate_in_background = lambda *arguments: (time.sleep(0.2), look(*arguments))
    values = DEFAULTS | {"mode": mode, "denoise": True, "inpaint": f"1={scene.mask}", "output": folder / "live.mp4"}
    ending = scene.sources[1].replace("#loop", "#realtime")
    with running(*scene.sources, ending, **values) as (pipeline, collector):
        early = len(loaded)
        wait_until(lambda: source_status(pipeline, 3)["state"] == "ended" and not pipeline.source_frames()[2])
        wait_until(lambda: any(source["state"] != "waiting" for source in pipeline.status()["fusion"].get("align", [])))
        frame = collector.more(10)[-1]
        assert early
        return pipeline.status(), frame.planes[0].copy(), loaded[early:]


@pytest.mark.parametrize("mode", ["focus", "thermal", "exposure", "medical"])
def test_each_mode_runs_with_every_stage_and_has_its_kernels_before_any_source_opens(scene, tmp_path, mode):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        status, luma, late = fresh.submit(run_and_list_late_kernels, scene, mode, tmp_path).result()
    assert late == []
    assert "bypassed" not in status["fusion"]
    assert status["sinks"][1]["state"] == "ok"
    assert np.corrcoef(luma[INNER].ravel(), scene.truth[INNER].ravel())[0, 1] > 0.5


def test_sources_are_registered_while_they_run(scene):
    with running(*scene.sources) as (_, collector):
        assert scene.error(collector.more(5)[-1]) > 8
    with running(*scene.sources, **DEFAULTS) as (pipeline, collector):
        wait_until(lambda: collector.seen and pipeline.status()["fusion"]["align"][0]["state"] == "aligned")
        assert scene.error(collector.more(5)[-1]) < 4.5


def test_a_rig_aligns_from_the_first_frame_and_one_for_other_cameras_ends_the_run(fake_clock, scene, tmp_path):
    transforms = (np.eye(3), np.array([[1.0, 0, -SHIFT], [0, 1, 0], [0, 0, 1]]))
    path = tmp_path / "rig.json"
    path.write_text(Rig(((ROWS, COLUMNS),) * 2, transforms, (0, 0)).text())
    with running(*scene.sources, align=path) as (_, collector):
        collector.more(5)
    assert max(scene.error(frame) for _, frame in collector.seen) < 4.5
    path.write_text(Rig(((240, 320),) * 2, transforms, (0, 0)).text())
    with running(*scene.sources, align=path) as (pipeline, _):
        assert pipeline.wait(20)
    assert isinstance(pipeline.error, InputError)
    assert "made for 320x240" in str(pipeline.error)


def test_noise_and_a_stamp_are_removed(fake_clock, scene):
    with running(scene.sources[0], scene.sources[0]) as (_, collector):
        plain = collector.more(5)[-1]
    with running(scene.sources[0], scene.sources[0], denoise=True, inpaint=scene.mask) as (_, collector):
        restored = collector.more(20)[-1]
    assert scene.error(restored) < 0.7 * scene.error(plain)
    assert scene.error(restored, STAMP) < 0.3 * scene.error(plain, STAMP)


def test_a_mask_that_cannot_be_read_is_refused_before_any_source_opens(scene, tmp_path):
    with pytest.raises(InputError, match=r"absent\.png"), running(*scene.sources, inpaint=tmp_path / "absent.png"):
        pass
