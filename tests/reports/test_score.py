"""`streamfuse score`, against the independent judge."""

import csv
import io
import json
import os
import shutil
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

from streamfuse.metrics.registry import METRICS
from streamfuse.reports.plot import Trace
from tests.support import data, media, tool
from tests.support.command import refusal, streamfuse
from tests.support.jobs import fuse_files

STILLS = ["fused.png", "a.png", "b.png"]
VIDEOS = ["fused.mkv", "a.mkv", "b.mkv"]
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def footage():
    truth = media.panning(10, (180, 200))
    noise = np.random.default_rng(1).normal(0, 4, (3, *truth.shape[:3], 1))
    fused, first, second = np.clip(np.stack([truth, truth * 0.8, truth * 1.1]) + noise, 0, 255).astype(np.uint8)
    return {"fused": fused, "a": first, "b": second, "truth": truth}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, footage):
    folder = tmp_path_factory.mktemp("scored")
    for name, frames in footage.items():
        cv2.imwrite(str(folder / f"{name}.png"), frames[0][..., ::-1])
        media.encode(folder / f"{name}.mkv", frames, "-c:v", "ffv1", "-pix_fmt", "bgr0", rate=10)
    cv2.imwrite(str(folder / "tiny.png"), np.zeros((2, 3), np.uint8))
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def report(*arguments):
    return json.loads(streamfuse("score", *arguments, "--json").stdout, parse_constant=pytest.fail)


def bgr(footage):
    return (np.ascontiguousarray(footage[name][..., ::-1]) for name in ("a", "b", "fused", "truth"))


@pytest.mark.full
def test_a_still_gets_every_metric_that_needs_no_video(footage):
    found = report(*STILLS, "--reference", "truth.png")
    judge = tool("judge")
    first, second, fused, truth = (frames[0] for frames in bgr(footage))
    scores = found.pop("scores")
    assert found == {"version": 1, "fused": "fused.png", "sources": STILLS[1:], "reference": "truth.png", "frames": 1}
    assert set(METRICS) - set(scores) == {"flicker", "invented_change"}
    assert scores["qabf"] == pytest.approx(judge.qabf(first, second, fused), abs=1e-5)
    assert scores["psnr"] == pytest.approx(judge.psnr(fused, truth), abs=1e-5)


@pytest.mark.full
def test_a_videos_scores_agree_with_the_judge(footage):
    judge = tool("judge")
    (first, second, fused, truth) = bgr(footage)
    expected = {
        "qabf": np.mean(list(map(judge.qabf, first, second, fused))),
        "target_contrast": np.mean(list(map(judge.target_contrast, second, fused))),
        "flicker": judge.flicker(fused, truth),
        "invented_change": judge.invented_change(first, second, fused),
    }
    found = report(*VIDEOS, "--reference", "truth.mkv", "--metric", ",".join(expected))
    assert (found["frames"], found["scores"]) == (10, pytest.approx(expected, abs=1e-5))


@pytest.mark.full
def test_a_late_source_is_paired_by_its_offset(footage):
    media.encode("late.mkv", footage["b"][3:], "-c:v", "ffv1", "-pix_fmt", "bgr0", rate=10)
    first, second, fused, _ = (frames[3:] for frames in bgr(footage))
    found = report(*VIDEOS[:2], "late.mkv", "--offset", "2=0.3", "--metric", "qy")
    assert found["scores"]["qy"] == pytest.approx(np.mean(list(map(tool("judge").qy, first, second, fused))), abs=1e-5)


def test_the_table_of_a_restored_picture_needs_only_one_source():
    lines = streamfuse("score", "truth.png", "a.png", "--reference", "truth.png").stdout.splitlines()
    rows = {line.split()[0]: line.split()[1:3] for line in lines[1:]}
    assert (rows["ssim"], rows["rmse"]) == (["1.0000", "higher"], ["0.0000", "lower"])
    assert "target_contrast" not in rows


def test_csv_and_plot_follow_the_frames_and_keep_a_name_as_text():
    name = shutil.copy("fused.mkv", '=SUM(1,2) <a> & "b".mkv')
    flags = ["--csv", "--plot", "plot.svg", "--interval", 0.3, "--metric", "qabf", "--metric", "invented_change"]
    rows = list(csv.DictReader(io.StringIO(streamfuse("score", name, *VIDEOS[1:], *flags).stdout)))
    assert [(row["frame"], float(row["time"])) for row in rows] == [("1", 0), ("4", 0.3), ("7", 0.6), ("10", 0.9)]
    assert {row["fused"] for row in rows} == {f"'{name}"}
    assert [bool(row["invented_change"]) for row in rows] == [False, True, True, True]
    plot = ElementTree.parse("plot.svg")
    assert plot.findtext(f"{SVG}text") == name
    points = plot.find(f"{SVG}g[@id='qabf']/{SVG}polyline").get("points").split()
    heights = [-float(point.split(",")[1]) for point in points]
    assert np.corrcoef(heights, [float(row["qabf"]) for row in rows])[0, 1] > 0.99
    assert "exists" in refusal("score", *VIDEOS, "--plot", "plot.svg")


def test_a_name_that_is_not_utf8_gives_valid_json():
    assert report(shutil.copy("fused.png", os.fsdecode(b"\xe9.png")), *STILLS[1:], "--metric", "mi")["fused"] == "?.png"


def test_a_tiny_black_picture_gets_what_can_be_measured():
    done = streamfuse("score", *["tiny.png"] * 3, "--json")
    assert done.stderr.splitlines()[-1] == "Warning: The picture is too small for qy, q, qw, qe."
    assert json.loads(done.stdout, parse_constant=pytest.fail)["scores"]["qabf"] == 0


@pytest.mark.full
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (STILLS[:2], "At least 2 sources"),
        ([*STILLS, "gone.png"], "gone.png"),
        ([*STILLS, "--metric", "psnr"], "needs a reference"),
        (["tiny.png"] * 3 + ["--metric", "qy"], "needs at least 7 pixels"),
        ([*STILLS, "--reference", "tiny.png"], "is 3x2, but fused.png is 200x180"),
        ([*STILLS, "--plot", "still.svg"], "needs video"),
        (["fused.png", *VIDEOS[1:]], "is a still, but a.mkv is a video"),
        ([*VIDEOS, "--offset", "2=60"], "no time in common"),
        ([*VIDEOS, "--json", "--csv"], "not both"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    assert cause in refusal("score", *arguments)


def test_a_long_plot_stays_small_and_keeps_a_single_bad_frame():
    trace = Trace()
    for index in range(50_000):
        trace.add(index / 25, 0.1 if index == 31_234 else 0.7)
    times, _, minimum, _ = trace.columns()
    assert len(times) <= 513
    assert minimum.min() == 0.1
    assert times[minimum.argmin()] == pytest.approx(31_234 / 25, abs=4)


@pytest.mark.full
def test_heat_is_scored_as_the_fusion_saw_it(tmp_path):
    def qabf(*arguments):
        return json.loads(streamfuse("score", *arguments, "--metric", "qabf", "--json").stdout)["scores"]["qabf"]

    visible = data("cameras/float/mug_visible.jpg")
    celsius = data("cameras/float/mug_celsius_f32.tif")
    fused = fuse_files([visible, celsius], tmp_path / "mug.png", mode="thermal")
    counts = data("cameras/float/mug_centik_u16.tif")
    assert qabf(fused, visible, celsius) == pytest.approx(qabf(fused, visible, counts, "--mode", "thermal"), abs=0.01)
    camera = data("cameras/flir/ax8.jpg")
    assert qabf(fuse_files([camera], tmp_path / "ax8.png", mode="thermal"), camera) > 0.4
