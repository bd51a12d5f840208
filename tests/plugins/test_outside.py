"""Plug-ins from another package, found through entry points in a temporary folder."""

import cv2
import numpy as np
import pytest

import streamfuse
from streamfuse.media.convert import from_array
from streamfuse.pipeline.fusion import Fusion
from streamfuse.settings.fusion import FusionSettings
from tests.plugins.outside import install
from tests.support import command
from tests.support.cameras import wait_until, write_counter
from tests.support.daemon import Daemon, write_config

PLAIN = {"align": "off", "match_exposure": False}
PAIR = list(np.random.default_rng(0).integers(0, 150, (2, 48, 64), np.uint8))
BRIGHTEST = np.maximum(*PAIR)
FAULTS = {
    "start": "out of <i>luck</i>",
    "before": "out of <i>luck</i>",
    "after": "out of <i>luck</i>",
    "in place": "it returned str, not a Frame",
    "count": "it did not return a list of 2 frames",
    "shape": "it returned planes of another number, shape or type than it was given",
}
UNLOADABLE = {
    "broken": "No module named 'a_missing_module'",
    "exits": "no licence",
    "misfiled": "it is not a subclass of streamfuse.Method",
    "unfinished": "it does not define fuse",
}


@pytest.fixture(autouse=True)
def env(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("site")
    environment = install(folder)
    monkeypatch.syspath_prepend(folder)
    return environment


def live(**settings):
    """The last of three fused pictures, and the status."""
    fusion = Fusion(FusionSettings.checked(PLAIN | settings), live=True)
    fused = [fusion.push([from_array(picture, step / 30) for picture in PAIR]) for step in range(3)]
    fusion.close()
    return fused[-1].planes[0], fusion.context.status


def test_a_method_and_a_stage_run_from_the_command_line(tmp_path, env):
    for name, picture in zip("ab", PAIR, strict=True):
        cv2.imwrite(str(tmp_path / f"{name}.png"), picture)
    flags = "--method brightest --align off --no-match-exposure --plugin lift --set lift.first=20 --set lift.fused=3"
    command.streamfuse("fuse", "a.png", "b.png", "-o", "out.png", *flags.split(), cwd=tmp_path, env=env)
    assert np.array_equal(cv2.imread(str(tmp_path / "out.png"), 0), np.maximum(PAIR[0] + 20, PAIR[1]) + 3)


def test_a_stages_parameters_are_checked():
    with pytest.raises(streamfuse.InputError, match="lift parameter 'fused' should be less than or equal to 50"):
        streamfuse.fuse(PAIR, plugins={"lift": {"fused": 51}})


def test_a_plugin_cannot_take_a_built_in_name():
    assert np.abs(streamfuse.fuse(PAIR, method="average", **PLAIN) - np.mean(PAIR, 0)).max() <= 0.5


@pytest.mark.parametrize("name", UNLOADABLE)
def test_one_that_cannot_be_loaded_is_refused_by_name(name):
    with pytest.raises(streamfuse.InputError, match=f"'{name}' cannot be loaded: {UNLOADABLE[name]}"):
        streamfuse.fuse(PAIR, method=name)


def test_those_that_cannot_be_loaded_do_not_spoil_the_list_of_methods(env):
    listing = command.streamfuse("methods", env=env).stdout
    assert all(text in listing for text in ["recursive", "Keeps the <b>brightest</b>", "unlucky", *UNLOADABLE.values()])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_stage_ends_a_recording_but_is_bypassed_live(fault):
    settings = {"method": "brightest", "plugins": {"faulty": {"fault": fault}, "lift": {"fused": 3}}}
    with pytest.raises(streamfuse.RunError, match=f"The plug-in 'faulty' failed: {FAULTS[fault]}"):
        streamfuse.fuse(PAIR, **PLAIN, **settings)
    fused, status = live(**settings)
    assert np.array_equal(fused, BRIGHTEST + 3)
    assert (status["bypassed"], status["lift"]) == ({"faulty": FAULTS[fault]}, 3)


def test_a_failing_method_ends_a_recording_but_gives_way_to_the_modes_own_live():
    with pytest.raises(streamfuse.RunError, match="The method 'unlucky' failed"):
        streamfuse.fuse(PAIR, method="unlucky", **PLAIN)
    fused, status = live(method="unlucky")
    assert np.array_equal(fused, live()[0])
    assert status["bypassed"] == {"unlucky": "out of <i>luck</i>"}


@pytest.mark.full
def test_the_daemon_shows_scores_and_bypassed_plugins_while_frames_flow(tmp_path, env):
    files = [write_counter(tmp_path / f"{level}.mp4", rate=10, level=level, frames=40) for level in (80, 160)]
    plugins = {"faulty": {}, "score": {"metrics": ["qabf", "invented_change"], "interval": 0.2}}
    sources = [{"url": file, "loop": True} for file in files]
    config = write_config(
        tmp_path / "daemon.toml", {"yard": {"sources": sources, "method": "brightest", "plugins": plugins, **PLAIN}}
    )
    with Daemon(config, env=env) as daemon:

        def scored():
            status = daemon.status("yard")
            return len(status["fusion"].get("score", ())) == 2 and status

        daemon.wait_until_healthy()
        status = wait_until(scored, 200)
        assert 0.2 < status["fusion"]["score"]["qabf"] < 1
        assert status["fusion"]["bypassed"] == {"faulty": "out of <i>luck</i>"}
        wait_until(lambda: daemon.status("yard")["frames"] > status["frames"])
        wait_until(lambda: 'streamfuse_score{pipeline="yard",score="qabf"} 0.' in daemon.get("/metrics").body.decode())
        assert 'streamfuse_plugin_bypassed{pipeline="yard",plugin="faulty"} 1' in daemon.get("/metrics").body.decode()
        assert daemon.status("yard")["restarts"] == 0
