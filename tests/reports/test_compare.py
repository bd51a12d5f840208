"""`streamfuse compare`, and its page in chromium."""

import base64
import re
import signal
import subprocess

import cv2
import numpy as np
import pytest
from numba import njit
from playwright.sync_api import sync_playwright

from streamfuse.media.convert import from_array
from streamfuse.methods import METHODS
from streamfuse.reports.comparison import Comparison, Trial, method_names
from streamfuse.reports.page import most_different
from streamfuse.settings.fusion import FusionSettings
from tests.plugins.outside import install
from tests.support import media, program, tool
from tests.support.command import STREAMFUSE, refusal, streamfuse

NAMES = ["<img src=x onerror=alert(1)> $facts & 'near'.png", "far.png"]
PLAIN = ["--align", "off", "--no-match-exposure"]
PAIR = [media.panning(1, (150, 200), seed)[0] for seed in (0, 1)]


@pytest.fixture(autouse=True)
def env(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, picture in zip(NAMES, PAIR, strict=True):
        cv2.imwrite(name, picture)
    return install(tmp_path_factory.mktemp("site"))


def decoded(address):
    return cv2.imdecode(np.frombuffer(base64.b64decode(address.partition(",")[2]), np.uint8), cv2.IMREAD_COLOR)


@pytest.mark.full
def test_the_page_shows_results_crops_scores_and_failures_and_needs_nothing_else(tmp_path, env):
    streamfuse("compare", *NAMES, "-o", "page.html", "--method", "average,unlucky,broken,brightest", *PLAIN, env=env)
    brightest = np.maximum(*PAIR)
    address = (tmp_path / "page.html").as_uri()
    events = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: request.url.startswith(("data:", address)) or events.append(request.url))
        page.goto(address)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 17
        assert page.locator("#sources figcaption span").all_inner_texts() == NAMES
        assert page.locator("#methods figcaption span").last.inner_text() == "Keeps the <b>brightest</b> source."
        rows = [row.locator("th, td").all_inner_texts() for row in page.locator("tbody tr").all()]
        page.get_by_role("radio", name="brightest").check()
        shown = decoded(page.locator("#shown").get_attribute("src"))
        crop = decoded(page.locator("#methods .crops").last.locator("img").first.get_attribute("src"))
        top, left = page.locator(".mark").first.evaluate("mark => [mark.style.top, mark.style.left].map(parseFloat)")
    assert not events
    assert rows[1] == ["unlucky", "Failed: out of <i>luck</i>."]
    assert "cannot be loaded" in rows[2][1]
    assert re.fullmatch(r"[\d.]+ m?s", rows[3][1])
    assert float(rows[3][2]) == pytest.approx(tool("judge").qabf(*PAIR, brightest), abs=1e-4)
    assert media.psnr(shown, brightest) > 38
    assert np.array_equal(crop, brightest[round(top * 1.5) :, round(left * 2) :][:48, :48])


def test_ctrl_c_writes_the_page_without_the_slow_method(tmp_path, env):
    arguments = ["compare", *NAMES, "-o", "page.html", "--method", "stuck,brightest", *PLAIN]
    # A shell's background job ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*STREAMFUSE, *arguments], env=env, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, before)
        try:
            assert any(line.startswith("Running stuck (2 of 2)") for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
    page = (tmp_path / "page.html").read_text()
    assert "Left out" in page
    assert 'alt="brightest"' in page


def test_an_older_page_stays_when_every_method_fails(tmp_path, env):
    (tmp_path / "page.html").write_text("older")
    arguments = ["compare", *NAMES, "-o", "page.html", "--method", "unlucky", *PLAIN]
    assert "exists" in refusal(*arguments, env=env)
    assert "No method gave a result" in streamfuse(*arguments, "--overwrite", code=1, env=env).stderr
    assert (tmp_path / "page.html").read_text() == "older"


def test_videos_are_compared_at_the_time_asked_for(tmp_path, clip):
    streamfuse(
        "compare", clip, clip, "-o", "page.html", "--method", "average", "--mode", "thermal", "--at", 0.4, *PLAIN
    )
    page = (tmp_path / "page.html").read_text()
    assert "2 sources at 0.40 s" in page
    assert "target_contrast" in page


@pytest.mark.full
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["far.png", "-o", "page.html"], "At least 2 sources"),
        ([*NAMES, "-o", "far.png"], "must be an .html file"),
        ([*NAMES, "-o", "page.html", "--method", "sprase"], "did you mean 'sparse'"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    assert cause in refusal("compare", *arguments)


def test_by_default_the_modes_own_method_comes_first_and_other_modes_stay_out():
    names = method_names("thermal", [])
    assert names[0] == "thermal"
    assert set(METHODS.names()) - set(names) == {"focus", "exposure", "medical", "sweep"}


def test_a_run_that_compiles_is_not_the_one_that_is_timed(monkeypatch):
    def fuse(name, frames):
        compiles = frames[0].shape == PAIR[0].shape[:2] and not kernel.signatures
        if compiles:
            kernel()
        return frames[0], 30 if compiles else 2

    kernel = njit(lambda: 0)
    trial = Trial("average")
    comparison = Comparison(
        [from_array(picture) for picture in PAIR], FusionSettings(align="off", match_exposure=False)
    )
    monkeypatch.setattr(comparison, "_fuse", fuse)
    comparison.run([trial])
    assert trial.seconds == 2


def test_the_first_crop_holds_the_difference_and_a_tiny_picture_is_its_own_crop():
    same = np.zeros((400, 600), np.uint8)
    other = same.copy()
    other[300:305, 90:95] = 255
    assert most_different([same, other])[0].of(other).sum() == other.sum()
    assert most_different([same[:1, :1]] * 2) == [(0, 0, 1)]
