"""Setting up, tuning, aligning and drawing zones in Debian's chromium."""

import re
import tomllib
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from streamfuse.demo.lakeside import lakeside
from tests.support.browser import assert_moves, assert_plays, checked_page, click_at
from tests.support.cameras import free_port, wait_until
from tests.support.command import STREAMFUSE
from tests.support.control import AdminDaemon
from tests.support.daemon import Daemon, write_config
from tests.support.scripted_camera import ScriptedCamera
from tests.support.thermal import thermal_camera

pytestmark = [pytest.mark.full, pytest.mark.realtime]

ADMIN = "token-of-the-admin"
TOKEN = "token-of-a-viewer"
MARKUP = "<img src=x onerror=alert(1)>"


def camera(scene, left, top, blurred, **options):
    """A window of 320x240 on a flat scene, with some columns out of focus and a speck that moves."""
    window = scene[top : top + 240, left : left + 320].copy()
    window[:, blurred] = cv2.GaussianBlur(window, (0, 0), 1.5)[:, blurred]

    def picture(number):
        moved = window.copy()
        moved[:8, number : number + 8] = 255
        return moved

    return ScriptedCamera(picture=picture, rate=10, **options)


def registration(daemon, name):
    return (daemon.status(name)["fusion"].get("align") or [{"state": None, "right": 0, "down": 0}])[0]


def wait_for_shift(daemon, name, right, down, within):
    def shifted():
        found = registration(daemon, name)
        return found["state"] == "rig" and np.hypot(found["right"] - right, found["down"] - down) < within

    daemon.wait_until_healthy()
    wait_until(shifted, 60)


def test_from_no_file_to_a_saved_and_aligned_pipeline_by_two_addresses(tmp_path, page):
    config = tmp_path / "new.toml"
    scene = cv2.resize(lakeside(np.random.default_rng(3))[..., 1], (480, 270), interpolation=cv2.INTER_AREA)
    scene = scene.astype(np.uint8)
    with camera(scene, 40, 10, np.s_[160:]) as first, camera(scene, 47, 14, np.s_[:153], password="a secret") as second:
        with AdminDaemon(config, config, "--setup", "--listen", "0") as daemon:
            page.goto(daemon.url(f"/#admin={daemon.admin}"))
            page.get_by_label("The address of camera 1").fill(first.url)
            page.get_by_label("The address of camera 2").fill(f"rtsp://127.0.0.1:{free_port()}/stream")
            page.keyboard.press("Enter")
            expect(page.locator(".camera-card .outcome")).to_have_text(["Connected, 320×240", re.compile("refused")])  # noqa: RUF001
            page.get_by_role("button", name="Next").click()
            expect(page.get_by_label("The address of camera 2")).to_be_focused()
            page.get_by_label("The address of camera 2").fill(second.url)
            page.get_by_role("button", name="Next").click()
            expect(page.get_by_role("radio", name="Focus")).to_be_checked()
            page.get_by_role("button", name="Next").click()
            daemon.wait_until_healthy()
            expect(page.get_by_text("Calibrated.")).to_be_visible()
            assert_moves(page.locator(".stage canvas"))
            assert not config.exists()
            page.get_by_role("button", name="Save and run").click()
            expect(page.locator(".command")).to_have_text("streamfuse run new.toml")
            assert_plays(page)
            page.get_by_role("button", name="Close the setup").click()
            assert "secret" not in page.content()
        with Daemon(config, command=[*STREAMFUSE, "run", config, "--listen", "0"]) as daemon:
            wait_for_shift(daemon, "main", 7, 4, within=0.5)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with ScriptedCamera(rate=10) as visible, thermal_camera() as infrared:
        pipelines = {"stove": {"mode": "thermal", "sources": [visible.url, infrared.url], "align": "off", "threads": 1}}
        path = write_config(tmp_path_factory.mktemp("changes") / "rig.toml", pipelines, token=TOKEN, admin_token=ADMIN)
        with Daemon(path, token=TOKEN) as daemon:
            daemon.wait_until_healthy()
            wait_until(lambda: daemon.status("stove")["fusion"].get("temperature"))
            yield SimpleNamespace(
                daemon=daemon, infrared=infrared, address=daemon.url(f"/?token={TOKEN}#admin={ADMIN}")
            )


def discard(page):
    page.get_by_role("button", name="Discard").click()
    expect(page.get_by_text("The changes are discarded.")).to_be_visible()


def test_a_viewer_sees_no_controls_until_the_admin_token_unlocks_them(running, page):
    page.goto(running.daemon.url(f"/?token={TOKEN}"))
    page.get_by_role("button", name="Unlock").click()
    for secret in TOKEN, ADMIN:
        expect(page.get_by_role("tab")).to_have_text(["Status", "Streams"])
        page.get_by_label("admin token").fill(secret)
        page.keyboard.press("Enter")
        expect(page.locator("#unlock .outcome")).to_have_text("" if secret == ADMIN else "That is not the admin token.")
    expect(page.get_by_role("tab")).to_have_text(["Status", "Tune", "Align", "Zones", "Streams"])
    page.get_by_role("button", name="Lock").click()
    expect(page.get_by_role("tab")).to_have_text(["Status", "Streams"])


@pytest.mark.parametrize("given", [f"#admin={ADMIN}", f"?token={ADMIN}"])
def test_admin_token_stands_in_no_streams_address(running, page, given):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    page.goto(running.daemon.url(f"/{given}"))
    expect(page.get_by_role("tab", name="Tune")).to_be_visible()
    assert_plays(page)
    assert any(address.startswith("ws") for address in addresses)
    assert given.startswith("?") or ADMIN not in "".join(address.partition("#")[0] for address in addresses)
    expect(page.locator(".streams code").first).to_contain_text("?token=TOKEN")
    assert ADMIN not in page.content() + page.url


def test_tuning_shows_without_a_restart_and_is_saved(running, page):
    colourful = """canvas => {
      const context = new OffscreenCanvas(1, 1).getContext("2d");
      context.drawImage(canvas, 0, 0, 1, 1);
      const [red, green, blue] = context.getImageData(0, 0, 1, 1).data;
      return Math.max(red, green, blue) - Math.min(red, green, blue) > 15;
    }"""
    pid = running.daemon.status("stove")["pid"]
    page.goto(running.address)
    assert_plays(page)
    assert not page.locator(".stage canvas").evaluate(colourful)
    page.get_by_role("tab", name="Tune").click()
    page.get_by_label("Look", exact=True).select_option("heat")
    expect(page.get_by_label("Palette", exact=True)).to_be_visible()
    span = page.get_by_placeholder("auto, or")
    span.fill("40C:0C")
    span.press("Enter")
    expect(page.get_by_role("tabpanel")).to_contain_text("must rise")
    span.fill("0C:40C")
    span.press("Enter")
    wait_until(lambda: page.locator(".stage canvas").evaluate(colourful))
    page.locator(".fields", has_text="Names").get_by_role("textbox").last.fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("[data-view=source-2] b")).to_have_text(MARKUP)
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("Saved to rig.toml.")).to_be_visible()
    saved = tomllib.loads(running.daemon.config.read_text("utf-8"))["pipelines"]["stove"]
    assert (saved["look"], saved["sources"][1]["label"]) == ("heat", MARKUP)
    assert running.daemon.status("stove")["pid"] == pid


def test_temperature_follows_the_pointer_and_a_drawn_zone_raises_its_alarm(running, browser):
    with checked_page(browser, 375, 740) as page:
        page.goto(running.address)
        surface = page.locator(".stage .surface")
        surface.press("ArrowRight")
        expect(page.locator(".reading")).to_have_text("20.0 °C · 68.0 °F")
        page.get_by_role("tab", name="Zones").click()
        page.get_by_role("button", name="Draw a zone").click()
        for corner in (0.1, 0.3), (0.4, 0.3), (0.4, 0.7), (0.1, 0.7):
            click_at(surface, *corner)
        page.get_by_role("textbox", name="Name").fill(MARKUP)
        page.get_by_role("button", name="Done").click()
        expect(page.locator(".zones li")).to_contain_text(f"{MARKUP}clearAlarm above 60.0 °C · now 20.0 °C")
        running.infrared.spot = 90.0
        expect(page.locator(".alarm")).to_have_text(f"Alarm: {MARKUP}")
        expect(page.locator("#summary")).to_contain_text("1 alarm")
        box = surface.bounding_box()
        surface.hover(position={"x": box["width"] / 4, "y": box["height"] / 2})
        expect(page.locator(".reading")).to_have_text("90.0 °C · 194.0 °F")
        page.get_by_role("button", name="Edit").click()
        page.get_by_label("Limit", exact=True).fill("100")
        page.keyboard.press("Enter")
        expect(page.locator(".zones li")).to_contain_text("clearAlarm above 100.0 °C")
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        discard(page)
        expect(page.locator(".outline")).to_have_count(0)


def test_point_pairs_and_nudges_move_the_source(running, page):
    page.goto(running.address)
    wait_until(lambda: running.daemon.status("stove")["fusion"].get("temperature"))
    page.get_by_role("tab", name="Align").click()
    page.get_by_role("button", name="Pick points").click()
    expect(page.locator("dialog canvas.drawn")).to_have_count(2)
    for x, y in (0.2, 0.2), (0.8, 0.7):
        click_at(page.locator("dialog .surface").first, x + 0.05, y)
        click_at(page.locator("dialog .surface").last, x, y)
    page.get_by_role("button", name="Align").click()
    wait_for_shift(running.daemon, "stove", 0.05 * 160, 0, within=0.5)
    for _ in range(3):
        page.get_by_label("Move down").click()
    wait_for_shift(running.daemon, "stove", 0.05 * 160, 3, within=0.5)
    expect(page.locator(".transform")).to_contain_text(re.compile(r"[78]\.\d px right, [23]\.\d px down"))
    discard(page)
