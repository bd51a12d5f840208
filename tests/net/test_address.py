from urllib.parse import quote

import pytest

from streamfuse.errors import InputError
from streamfuse.net.address import split_options, with_login
from streamfuse.net.redact import redact, shown
from streamfuse.settings.live import LiveSettings, OutputSettings, SourceSettings
from streamfuse.sinks.live import is_live as is_live_output
from streamfuse.sources.live import is_live

PASSWORDS = ["Zq@Wx", "Zq#Wx", "Zq/Wx", "Z@q#W/x?y:z", "Zq#loop", "4711/Zq", "Zq Wx", "WxZq%", "WxZq@", "Zq://Wx"]


@pytest.mark.parametrize("password", PASSWORDS)
@pytest.mark.parametrize("host", ["127.0.0.1:554", "camera", "[::1]:554"])
@pytest.mark.parametrize("encode", [False, True])
def test_a_password_may_be_raw_or_percent_encoded_and_is_never_shown(password, host, encode):
    encoded = quote(password, safe="")
    source = SourceSettings.from_text(f"rtsp://admin:{encoded if encode else password}@{host}/main#transport=udp")
    assert with_login(source.url) == f"rtsp://admin:{encoded}@{host}/main"
    assert (source.transport, source.loop) == ("udp", False)
    assert source.name == f"rtsp://***@{host}/main"
    assert "Zq" not in repr(source) + redact(f"Failed: '{source.url}', {with_login(source.url)} ({password})")


@pytest.mark.parametrize("url", ["http://127.0.0.1:8080/a@b.mjpg", "http://camera/a@2x", "udp://127.0.0.1:5000"])
def test_an_at_sign_in_a_path_is_no_login(url):
    assert with_login(url) == url


def test_the_password_option_is_taken_letter_for_letter():
    assert with_login("rtsp://admin@camera/a", password="50%41") == "rtsp://admin:50%2541@camera/a"


@pytest.mark.parametrize(
    ("url", "safe"),
    [
        ("http://camera/video?user=a&password=Hidden1&size=2", "http://camera/video?user=a&password=***&size=2"),
        ("rtsp://camera/user=admin_password=Hidden1_channel=1", "rtsp://camera/user=admin_password=***"),
        ("srt://relay:9000?passphrase=Hidden1", "srt://relay:9000?passphrase=***"),
        ("rtmp://relay/live/Hidden1", "rtmp://relay/live/***"),
        ("rtmps://relay/live/Hidden1?a=b/c", "rtmps://relay/live/***"),
        ("https://camera/a.m3u8?jwt=eyJhbGciOiJIUzI1NiJ9&channel=2", "https://camera/a.m3u8?jwt=***&channel=2"),
        ("R&D_recordings_of_the_yard/a.mp4", "R&D_recordings_of_the_yard/a.mp4"),
    ],
)
def test_secrets_outside_the_login_are_hidden_too(url, safe):
    assert shown(url) == safe
    assert redact(f"Cannot open {url} now") == f"Cannot open {safe} now"


def test_the_name_of_a_file_may_hold_a_hash(tmp_path):
    (path := tmp_path / "take#loop").touch()
    assert split_options(f"{path}") == (str(path), {})
    assert split_options(f"{path}#loop") == (str(path), {"loop": "true"})
    for name in ("take#2.mp4", "take#two.mp4", "a#b/c.mp4"):
        assert not is_live(name)
        assert not is_live_output(name)


def test_urls_cameras_and_options_make_a_run_live():
    assert all(map(is_live, ["rtsp://camera/a", "camera:0", "/dev/video2", "ipc:///a", "near.mp4#loop", "lavfi:a"]))
    assert all(map(is_live_output, ["rtmp://relay/a/b", "tcp://127.0.0.1:5555", "live.mp4#segment=60"]))
    assert not any(map(is_live, ["near.mp4", "C:/near.mp4", "12:30.mp4", "stack/"]))


def test_a_text_and_a_table_say_the_same():
    table = {"url": "a.mp4", "segment": 60, "keep_days": 2, "ffmpeg": {"brand": "isom"}}
    assert OutputSettings.from_text("a.mp4#segment=60#keep-days=2#ffmpeg.brand=isom") == OutputSettings.checked(table)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sources": ["rtsp://a:Hidden2@camera/a#transprot=udp"]}, "did you mean 'transport'"),
        ({"sources": ["camera:0#size=big"]}, "sources.1.size"),
        ({"sources": ["camera:0"], "output": "a.mp4#keep_days=1"}, "need 'segment'"),
    ],
)
def test_a_wrong_option_is_named(values, message):
    with pytest.raises(InputError, match=message) as caught:
        LiveSettings.checked(values)
    assert "Hidden2" not in str(caught.value)
