"""`streamfuse demo`, run once in full."""

import subprocess
import sys

import av
import cv2
import numpy as np
import pytest

from streamfuse.cli.daemon import demo as command
from streamfuse.demo import footage
from streamfuse.demo.night import Night
from streamfuse.settings.daemon import DEFAULT_LISTEN
from tests.support import ROOT, media, read_rgb
from tests.support.command import refusal, streamfuse

pytestmark = pytest.mark.timeout(1000)  # a first run compiles both modes
VIDEOS = ["near", "far", "focus", "visible", "infrared", "thermal", "demo"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The default folder, after a run over what an earlier run left."""
    folder = tmp_path_factory.mktemp("demo") / "streamfuse-demo"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(footage, "FRAMES", 1)
        footage.write_footage(folder)
    for name in "focus.mp4", "thermal.mp4", "demo.mp4", "demo.jpg":
        (folder / name).write_text("older")
    streamfuse("demo", cwd=folder.parent, timeout=900)
    return folder


def grey_frame(path, number=10):
    with av.open(str(path)) as video:
        return next(one for index, one in enumerate(video.decode()) if index == number).to_ndarray(format="gray")


@pytest.mark.full
def test_it_replaces_its_own_files_with_whole_videos_and_a_picture(folder):
    assert {path.name for path in folder.iterdir()} == {".streamfuse-demo", "demo.jpg", *(f"{n}.mp4" for n in VIDEOS)}
    assert {media.streams(folder / f"{name}.mp4")[0]["nb_frames"] for name in VIDEOS} == {str(footage.FRAMES)}


@pytest.mark.full
def test_the_readme_shows_what_it_makes(folder):
    made, shown = (read_rgb(path) for path in (folder / "demo.jpg", ROOT / "docs/images/demo.jpg"))
    # Reduced, so that tuning a method does not call for a new picture.
    assert media.psnr(*(cv2.resize(one, (90, 68), interpolation=cv2.INTER_AREA) for one in (made, shown))) > 20


@pytest.mark.full
def test_the_focus_result_is_sharp_where_either_camera_is(folder):
    near, far, fused = (grey_frame(folder / f"{name}.mp4") for name in VIDEOS[:3])
    grass = np.s_[480:]
    town = np.s_[200:320, 330:700]
    for part, sharp, blurred in (grass, near, far), (town, far, near):
        edges = [np.abs(cv2.Sobel(picture[part], cv2.CV_32F, 1, 0)).mean() for picture in (fused, sharp, blurred)]
        assert edges[0] > 0.85 * edges[1] > 1.3 * edges[2]


@pytest.mark.full
def test_the_thermal_result_shows_the_people_and_the_signs(folder):
    visible, infrared, fused = (grey_frame(folder / f"{name}.mp4") for name in VIDEOS[3:6])
    people, signs = (infrared > 180) & (visible < 40), (visible > 180) & (infrared < 110)
    assert min(people.sum(), signs.sum()) > 2000
    assert fused[people].mean() > 160
    assert fused[signs].mean() > 160


def test_a_short_run_makes_every_file(monkeypatch, tmp_path):
    monkeypatch.setattr(footage, "FRAMES", 3)
    command(tmp_path)
    assert [media.streams(tmp_path / f"{name}.mp4")[0]["nb_frames"] for name in VIDEOS] == ["3"] * len(VIDEOS)
    assert read_rgb(tmp_path / "demo.jpg").std() > 30


def test_the_night_loops_without_a_jump():
    night = Night()
    before, last, first = (night.views(phase)[1] for phase in (1 - 2 / footage.FRAMES, 1 - 1 / footage.FRAMES, 0))
    assert cv2.absdiff(last, first).sum() < 1.5 * cv2.absdiff(before, last).sum()


def test_it_replaces_no_file_of_the_user(tmp_path):
    (tmp_path / "near.mp4").write_text("mine")
    assert "not its own" in refusal("demo", "-o", tmp_path)
    assert "Cannot use" in refusal("demo", "-o", tmp_path / "near.mp4")
    assert (tmp_path / "near.mp4").read_text() == "mine"


def test_an_address_needs_live():
    assert "--listen needs --live" in refusal("demo", "--listen", "127.0.0.1:0")


def test_live_takes_the_daemons_default_address(monkeypatch, tmp_path):
    calls = []
    monkeypatch.setattr("streamfuse.daemon.demo.run_live_demo", lambda *arguments: calls.append(arguments))
    command(tmp_path, live=True)
    assert calls == [(tmp_path, DEFAULT_LISTEN)]


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "streamfuse", "demo", "--help"]
    imported = subprocess.run(line, capture_output=True, text=True, check=True).stderr.split()
    assert "typer" in imported
    assert not {"numpy", "streamfuse.settings", "av", "aiohttp"} & set(imported)
