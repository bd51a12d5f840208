import os
import re
import shutil
import socket
import subprocess

import pytest

from streamfuse import InputError
from streamfuse.daemon.config import describe, load_config
from streamfuse.settings.daemon import HttpSettings
from tests.support import ROOT
from tests.support.cameras import write_counter
from tests.support.command import refusal, streamfuse
from tests.support.daemon import write_config

EXAMPLES = ["capture-node.toml", "focus-rig.toml", "surveillance.toml"]
PLAIN = """version = 1
[pipelines."Hof Süd"]
mode = "thermal"
sources = ["lavfi:testsrc2", "lavfi:smptebars"]
"""


def load(tmp_path, text):
    (tmp_path / "daemon.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(tmp_path / "daemon.toml")


def test_every_example_is_tested():
    assert sorted(path.name for path in (ROOT / "config").glob("*.toml")) == EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_loads_and_writes_nothing(name, tmp_path):
    assert load_config(shutil.copy(ROOT / "config" / name, tmp_path / name)).pipelines
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", EXAMPLES)
def test_options_that_an_example_has_switched_off_are_real(name, tmp_path, monkeypatch):
    import zmq.auth
    from PIL import Image

    monkeypatch.setenv("STREAMFUSE_TOKEN", "an-example-token")
    monkeypatch.setenv("CAMERA_PASSWORD", "an@example#password")
    Image.new("L", (8, 8)).save(tmp_path / "dust.png")
    for owner in "node", "fuser":
        zmq.auth.create_certificates(tmp_path, owner)
    text, switched_on = re.subn(r"(?m)^#(?=[\w\[])", "", (ROOT / "config" / name).read_text())
    assert switched_on
    assert load(tmp_path, text).pipelines


@pytest.mark.full
def test_systemd_unit_is_valid_and_lets_numba_work(tmp_path):
    unit = (ROOT / "config" / "streamfuse.service").read_text()
    assert "MemoryDenyWriteExecute=no" in unit
    assert "CacheDirectory=streamfuse" in unit
    assert "NUMBA_CACHE_DIR=/var/cache/streamfuse" in unit
    unit = re.sub(r"(?m)^#(?=\w+=)", "", unit)  # with the lines for graphics cards
    assert {"DeviceAllow=char-drm rw", "DeviceAllow=char-nvidia* rw"} <= set(unit.splitlines())
    if shutil.which("systemd-analyze"):
        copy = tmp_path / "streamfuse.service"
        copy.write_text(
            re.sub(r"/opt/streamfuse/bin/streamfuse|/bin/kill|/usr/bin/nvidia-\w+", shutil.which("true"), unit)
        )
        done = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
        assert "streamfuse.service" not in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_file_from_windows_means_the_same(encoding, tmp_path):
    assert load(tmp_path, PLAIN.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, PLAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("mode", "mod"), "'pipelines.Hof Süd.mod': did you mean 'mode'"),
        (PLAIN.replace("sources", "source"), "did you mean 'sources'"),
        (PLAIN.replace("pipelines", "pipeline"), "did you mean 'pipelines'"),
        (PLAIN + "output = [{url = 'a.mp4', segmnt = 5}]", "did you mean 'segment'"),
        (PLAIN + "[http]\nlisen = 1", "'http.lisen': did you mean 'listen'"),
        (PLAIN + "method = 'termal'", "'Hof Süd'.*did you mean 'thermal'"),
        (PLAIN + "set = {nonsense = 1}", "nonsense"),
        (PLAIN + "align = 'nowhere.json'", "nowhere.json"),
        (PLAIN + "inpaint = 'nowhere.png'", "nowhere.png"),
        (PLAIN + "output = 'a.mp4'\ncodec = 'nonsense'", "nonsense"),
        (PLAIN.replace("lavfi:testsrc2", "nowhere.mp4"), "nowhere.mp4"),
        (PLAIN.replace("testsrc2", "${STREAMFUSE_UNSET}"), "STREAMFUSE_UNSET is not set"),
        (PLAIN.replace("version = 1", "version = 2\nnovelty = 1"), "version 2"),
        (PLAIN.replace('[pipelines."Hof Süd"]', "[[pipelines]]"), r"\[pipelines.yard\]"),
        (PLAIN.replace('."Hof Süd"', ""), r"\[pipelines.yard\]"),
        (PLAIN.replace("Hof Süd", ".."), "a name is"),
        (PLAIN.replace("Hof Süd", r"a\nb"), "a name is"),
        (PLAIN.replace('"thermal"', "thermal"), "line 3"),
        (PLAIN + "[http]\nlisten = '0.0.0.0:8780'", "needs a 'token'"),
        (PLAIN + "[http]\nlisten = '[::]:8780'", "needs a 'token'"),
        (PLAIN + "[http]\nlisten = 'localhost'", "HOST:PORT"),
        (PLAIN + "[http]\nlisten = 70000", "HOST:PORT"),
        (PLAIN + "[http]\ntoken = ''", "8 to 256"),
        (PLAIN + "[http]\nhosts = ['https://a.example.org']", "bare names"),
        ("", "'pipelines' is missing"),
        ("[pipelines]\n" + "".join(f"p{number} = {{}}\n" for number in range(65)), "1 to 64"),
    ],
    ids=lambda value: value[-30:],
)
def test_wrong_file_gets_a_sentence_with_the_cause(text, message, tmp_path):
    with pytest.raises(InputError, match=f"daemon.toml.*{message}"):
        load(tmp_path, text)


def test_two_pipelines_cannot_write_one_file(tmp_path, looping):
    pipelines = {"a": looping | {"output": "live.mp4"}, "b": looping | {"output": "./live.mp4"}}
    with pytest.raises(InputError, match="'a' and 'b' both write"):
        load_config(write_config(tmp_path / "daemon.toml", pipelines))


@pytest.mark.parametrize(
    ("listen", "address"), [(9000, ("127.0.0.1", 9000)), ("[::1]:0", ("::1", 0)), ("localhost:1", ("localhost", 1))]
)
def test_loopback_needs_no_token(listen, address):
    assert HttpSettings.checked({"listen": listen}).address == address


def test_paths_start_at_the_file(tmp_path):
    write_counter(tmp_path / "near.mp4", frames=2)
    assert load(tmp_path, PLAIN.replace("lavfi:testsrc2", "near.mp4")).pipelines["Hof Süd"].folder == tmp_path


def test_changed_mask_is_a_changed_plan(tmp_path):
    from PIL import Image

    configs = []
    for level in 0, 0, 255:
        mask = Image.new("L", (8, 8))
        mask.putpixel((1, 1), 255)
        mask.putpixel((2, 2), level)
        mask.save(tmp_path / "mask.png")
        configs.append(load(tmp_path, PLAIN + "inpaint = '2=mask.png'").pipelines)
    assert configs[0] == configs[1] != configs[2]


def test_environment_is_filled_in_and_never_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAM_KEY", "from-the-environment")
    config = load(tmp_path, PLAIN + "output = ['${STREAM_KEY}.mp4', '$${STREAM_KEY}.mp4']")
    urls = [output.url for output in config.pipelines["Hof Süd"].settings.output]
    assert urls == ["from-the-environment.mp4", "${STREAM_KEY}.mp4"]
    assert "from-the-environment" not in describe(config) + repr(config)


def test_check_opens_no_camera_and_shows_no_password(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as camera:
        address = f"127.0.0.1:{camera.getsockname()[1]}"
        sources = [f"rtsp://admin:p@ss/word@{address}/{name}" for name in ("near", "far")]
        done = streamfuse("check", write_config(tmp_path / "daemon.toml", {"yard": {"sources": sources}}))
        camera.setblocking(False)
        with pytest.raises(BlockingIOError):
            camera.accept()
    assert f"{address}/far" in done.stdout
    assert "word" not in done.stdout + done.stderr


def test_check_works_in_a_terminal_that_knows_only_ascii(tmp_path):
    (tmp_path / "daemon.toml").write_text(PLAIN.replace("1", '"1"'), encoding="utf-8")
    done = streamfuse("check", tmp_path / "daemon.toml", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "Pipeline 'Hof S\\xfcd': thermal" in done.stdout


@pytest.mark.parametrize("command", ["check", "run"])
def test_missing_file_is_refused(command, tmp_path):
    assert "nowhere.toml" in refusal(command, tmp_path / "nowhere.toml")


def test_taken_port_is_refused(tmp_path, looping):
    with socket.create_server(("127.0.0.1", 0)) as other:
        config = write_config(tmp_path / "daemon.toml", {"yard": looping}, listen=other.getsockname()[1])
        assert "already in use" in refusal("run", config)
