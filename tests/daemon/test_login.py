import pytest

from tests.support.cameras import wait_until
from tests.support.daemon import Daemon, write_config
from tests.support.scripted_camera import ScriptedCamera


@pytest.mark.full
def test_a_reload_ends_the_pause_after_a_wrong_password_which_no_name_gives_away(tmp_path):
    with ScriptedCamera(password="wrong") as camera:
        camera.password = "another"
        pipeline = {"sources": [camera.url, "lavfi:testsrc2=size=160x120:rate=5"], "method": "average", "align": "off"}
        with Daemon(write_config(tmp_path / "a.toml", {"wrongpw": pipeline})) as daemon:
            daemon.wait_for_log("the next try is in 10 minutes", 240)
            wait_until(lambda: daemon.status("wrongpw")["sources"][0]["login_pause"])
            camera.password = "wrong"
            assert "restarted 'wrongpw'" in daemon.reload()
            wait_until(lambda: daemon.status("wrongpw")["sources"][0]["state"] == "live", 240)
            assert "no pipeline changed" in daemon.reload()
    assert camera.failed_logins == 2
    assert "***pw" not in daemon.log
